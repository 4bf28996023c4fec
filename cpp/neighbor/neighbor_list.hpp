// One of the user's neighbour lists: its cutoffs, the periodic images it needs, and the back
// end's list of pairs.
#pragma once

#include <optional>

#include "neighbor/exclusion_list.hpp"

namespace hx {

class NeighborList {
  public:
    explicit NeighborList(Precision precision) : pairs_(backend::make_pair_list(precision)) {}

    /// `cutoffs` is a square matrix by type, with 0 where types do not interact. A `period` other
    /// than 0 asks for a build at least that often.
    void configure(std::span<const double> cutoffs, int types, double buffer, std::uint64_t period,
                   ExclusionKinds excluded = {});

    double buffer() const { return buffer_; }
    double reach() const { return reach_.longest; }
    /// False if no pair of types interacts. Such a list is never built.
    bool active() const { return reach_.longest > 0; }
    bool outdated() const { return outdated_; }
    bool due(std::uint64_t step) const { return period_ > 0 && step - built_at_ >= period_; }

    /// Throws if the box is out of all proportion to the reach, or if particles that stand for an
    /// isolated system may spread too far before the next build. Collective.
    void check_limits(const State& state) const;
    /// Declares the system isolated, and no wider than this. 0 declares it periodic.
    void limit_extent(double extent) { outdated_ |= std::exchange(most_extent_, extent) != extent; }
    void check_extent(const State& state) const;

    /// Makes images along the axes that are not `split`, where ghosts do that job.
    void build(const State& state, Int3 split);
    void refresh(const State& state);

    const PairList& pairs() const { return *pairs_; }
    ExclusionKinds excluded() const { return excluded_; }
    /// As of the last build.
    const Exclusions& exclusions() const { return rules_; }
    Sites sites(const State& state) const;
    /// Changes with every build.
    std::uint64_t generation() const { return generation_; }

    void reset_statistics();
    std::uint64_t builds() const { return builds_; }
    std::optional<std::uint64_t> shortest_rebuild() const { return shortest_rebuild_; }

  private:
    std::unique_ptr<PairList> pairs_;
    Reach reach_;
    double buffer_ = 0, most_extent_ = 0;
    bool outdated_ = true;
    ExclusionKinds excluded_;
    ExclusionList exclusions_;
    Exclusions rules_;
    Array<Site> images_;
    Array<int> first_image_;

    std::uint64_t period_ = 0, built_at_ = 0, builds_ = 0, generation_ = 1;
    std::optional<std::uint64_t> shortest_rebuild_;
};

}  // namespace hx
