// The particles of one rank, as a structure of arrays.
#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "base/array.hpp"
#include "base/revision.hpp"
#include "base/vector.hpp"
#include "state/membership.hpp"

namespace hx {

/// Names the particles that a filter chose. Each group is one bit that travels with a particle.
struct Group {
    static constexpr int everything = -1;
    int id = everything;
};

/// A group as a kernel tests it.
struct Selection {
    Span<const std::uint32_t> words;
    std::uint32_t bit = 0;  // 0 selects all

    HX_DEVICE bool contains(int i) const { return bit == 0 || (words[i] & bit) != 0; }
};

/// These two take arrays whose elements are whole 32-bit words. `a` and `b` must be equally long.
bool same_contents(const RawArray& a, const RawArray& b);
std::uint32_t largest_word(const RawArray& array);

class Particles {
  public:
    // Ghosts follow the owned particles in these three, and in the arrays of `carried_by_ghosts`.
    Array<Vec3> position;
    Array<int> type;
    Array<std::uint32_t> tag;

    Array<Vec3> velocity;
    Array<Vec3> force;  // the net force that the next half kick uses
    Array<double> mass;
    Array<Int3> image;

    // Bonded groups, if there are any. Each particle's records are in order of kind and id.
    Array<Range> membership_range;
    Array<Membership> memberships;

    /// Takes all records in order of particle, and how many each has. `kinds` has a bit for each
    /// kind that any rank has.
    void set_memberships(std::span<const Membership> records, std::span<const int> counts,
                         unsigned kinds);
    /// The records of some particles, which are given by index.
    std::vector<Membership> memberships_of(std::span<const int> particles) const;
    /// As `set_memberships`, but for only these particles.
    void replace_memberships(std::span<const int> particles, std::span<const Membership> records,
                             std::span<const int> counts, unsigned kinds);
    unsigned group_kinds() const { return group_kinds_; }
    /// Puts the records in order of particle again, and drops those of particles that have left.
    void compact_memberships();

    /// Is raised when particles are renumbered, and at the first rebuild after their properties or
    /// bonded groups were edited. Tables that are indexed by particle are derived from it.
    Revision order() const { return order_; }
    void touch() { order_.raise(); }

    int owned() const { return owned_; }

    /// Forgets all particles and groups, and makes room for `count`.
    void reset(int count);
    /// Drops the ghosts, and keeps the first `count` particles or makes room for more.
    void resize(int count);

    /// An array by its name in a snapshot, or null for one that is left at its default.
    RawArray* find(std::string_view name);
    /// An array by its name, allocated if it was not. All ranks must use the same arrays.
    RawArray& use(std::string_view name);
    /// An optional array by its name, which is empty if it is left at its default.
    template <class T>
    Span<const T> optional(std::string_view name) const {
        const RawArray* array = const_cast<Particles*>(this)->find(name);
        return array == nullptr ? Span<const T>{} : array->as<const T>();
    }
    /// A force's memory of each particle, which travels with it and goes into checkpoints. It
    /// starts as zeros, and again if its width changes. All ranks must use the same ones.
    RawArray& history(const std::string& name, std::size_t element_bytes) const;
    std::map<std::string, RawArray>& histories() const;
    bool has_history(const std::string& name) const { return histories_.contains(name); }
    /// Says that a force holds a history in a form of its own. `write` is called once, to bring
    /// the history up to date, before anything next reads it or moves the particles.
    void defer_history(const std::string& name, std::function<void()> write) const;
    /// The arrays that are sent to ghosts once, at a rebuild, and not on every step.
    std::vector<RawArray*> carried_by_ghosts();
    /// Every array in use, in an order that all ranks share.
    std::vector<RawArray*> arrays();

    void assign(Group group, std::span<const std::uint8_t> is_member);
    Array<std::uint8_t> flags(Group group) const;
    Selection selection(Group group) const;

    /// Puts particle order[i] at index i, and drops the ghosts.
    void reorder(Span<const int> order);

  private:
    /// Costs nothing until a snapshot gives it values.
    struct OptionalArray {
        std::string_view name;
        RawArray values;
        bool used = false;
    };

    int owned_ = 0;
    unsigned group_kinds_ = 0;
    Revision order_;
    Array<int> spare_first_;
    Array<Membership> spare_memberships_;
    OptionalArray optional_[7] = {
        {"net_torque", RawArray(sizeof(Vec3))},        {"charge", RawArray(sizeof(double))},
        {"diameter", RawArray(sizeof(double))},        {"body", RawArray(sizeof(int))},
        {"orientation", RawArray(sizeof(Quaternion))}, {"angmom", RawArray(sizeof(Quaternion))},
        {"moment_inertia", RawArray(sizeof(Vec3))}};
    mutable std::map<std::string, RawArray> histories_;
    mutable std::map<std::string, std::function<void()>> deferred_;
    std::deque<Array<std::uint32_t>> groups_;
    Array<std::uint32_t> spare_;
};

}  // namespace hx
