// The groups that one bonded force acts on, each listed once, and the way from their results to the
// particles.
#pragma once

#include "base/force_output.hpp"
#include "state/state.hpp"

namespace hx {

/// What a bonded force has worked out for each of its groups.
struct GroupResults {
    /// By member and then by group, `stride` apart. A pair stores only its first member's force.
    Span<Vec3> force;
    int stride;
    /// One member's equal share, by group. They are empty unless observed.
    Span<double> energy;
    Span<Virial> virial;
    /// Instead of those two, if only the total virial is wanted: the owned members' part of it, for
    /// each stretch of groups.
    Span<Virial> totals;
    int owned;
    /// Like `force`: from the group's centre to the member. It is empty unless a heat flux is
    /// wanted.
    Span<Vec3> offset;
    /// If this is not empty, each stretch of groups adds its forces to these of the particles at
    /// once, and `force` has room for only one stretch, whose length is a power of two.
    Span<Vec3> net_force;

    HX_DEVICE std::ptrdiff_t at(int member, int group) const {
        return std::ptrdiff_t{member} * stride + (net_force.empty() ? group : group & (stride - 1));
    }
};

/// A force evaluates each group once on every rank that owns a member of it. Each particle then
/// sums its results in the order of its own terms. So there are no conflicting writes, and a sum
/// has the same order on any number of ranks. A lone thread has no conflicts, and outside fixed
/// precision adds the forces as it goes.
class ActingGroups {
  public:
    /// `acts` has a flag for each term of this kind. `rows` has each term's row of parameters, or
    /// is empty if that is its type.
    template <int Members>
    void find(Terms<Members> terms, Span<const std::uint32_t> acts, Span<const int> rows);

    int count() const { return count_; }
    /// The arrays by group are this long, so that whole registers can be read and written. The
    /// extra groups repeat the last.
    int padded_count() const { return (count_ + 15) / 16 * 16; }
    template <int Members>
    Span<const Term<Members>> groups() const {
        return groups_.as<const Term<Members>>();
    }
    /// By group.
    Span<const int> rows() const { return rows_.span(); }

    /// Makes room for the results that `out` asks for. They will be added to what it holds.
    GroupResults prepare(const ForceOutput& out, Precision precision);
    /// Sums the results into the particles.
    void collect(const GroupResults& results, const ForceOutput& out) const;

    /// One particle's place in one group.
    struct Part {
        unsigned group : 29, place : 3;
    };

  private:
    int members_ = 0, count_ = 0;
    Array<std::uint32_t> groups_, flags_;
    Array<int> rows_, leader_, selected_;
    /// The particles that have parts, and where each owned particle's parts begin.
    Array<int> receivers_, first_part_;
    Array<Part> parts_;
    Array<Vec3> force_, offset_;
    Array<double> energy_;
    Array<Virial> virial_, totals_;
};

}  // namespace hx
