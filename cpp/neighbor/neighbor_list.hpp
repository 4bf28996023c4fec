// One of the user's neighbour lists: its cutoffs, the periodic images it needs, and the back
// end's list of pairs.
#pragma once

#include <functional>
#include <optional>

#include "neighbor/exclusion_list.hpp"

namespace hx {

class NeighborList {
  public:
    explicit NeighborList(Precision precision) : pairs_(backend::make_pair_list(precision)) {}

    /// `cutoffs` is a square matrix by type, with 0 where types do not interact. A `period` other
    /// than 0 asks for a build at least that often. Reach explains `only_charged`.
    void configure(std::span<const double> cutoffs, int types, double buffer, std::uint64_t period,
                   ExclusionKinds excluded = {}, std::span<const std::uint8_t> only_charged = {});

    double buffer() const { return buffer_; }
    double reach() const { return reach_.longest; }
    /// False if no pair of types interacts. Such a list is never built.
    bool active() const { return reach_.longest > 0; }
    /// Whether it has been built since its cutoffs, buffer, exclusions or extent last changed.
    bool current() const { return built_.current(settings_); }
    /// Whether its period asks for a build at this step.
    bool due(std::uint64_t step) const { return period_ > 0 && step - built_at_ >= period_; }

    /// Throws if the box is out of all proportion to the reach, or if particles that stand for an
    /// isolated system may spread too far before the next build. Collective.
    void check_limits(const State& state) const;
    /// Declares the system isolated, and no wider than this. 0 declares it periodic.
    void limit_extent(double extent) {
        if (std::exchange(most_extent_, extent) != extent) settings_.raise();
    }
    void check_extent(const State& state) const;

    /// Searches for pairs. Along axes that are `split` between ranks, ghosts stand for the periodic
    /// images. Along the others, the list makes images of its own.
    void build(const State& state, Int3 split);
    /// Part of that. On a GPU it goes by the last number of images, and may leave some out.
    void find_images(const State& state, Int3 split);
    /// Takes new positions for the same pairs.
    void refresh(const State& state);
    /// Part of both.
    void follow_box(const State& state);

    /// Calls `work` while the pairs have other positions and types, which cover the ghosts too. The
    /// caller's cutoff must allow for the shifts.
    void with_substitutes(const State& state, Span<const Vec3> position, Span<const int> type,
                          const std::function<void()>& work) const;

    const PairList& pairs() const { return *pairs_; }
    ExclusionKinds excluded() const { return excluded_; }
    /// The exclusions that the last build used.
    const Exclusions& exclusions() const { return rules_; }
    Sites sites(const State& state) const;
    /// Counts all builds, so that what is made from the list can tell when to follow.
    std::uint64_t generation() const { return generation_; }

    void reset_statistics();
    std::uint64_t builds() const { return builds_; }
    std::optional<std::uint64_t> shortest_rebuild() const { return shortest_rebuild_; }

  private:
    /// As a kernel has counted them.
    int& images_needed() const { return *static_cast<int*>(images_needed_.get()); }

    std::unique_ptr<PairList> pairs_;
    Reach reach_;
    double buffer_ = 0, most_extent_ = 0;
    Revision settings_;
    Derived built_;
    ExclusionKinds excluded_;
    ExclusionList exclusions_;
    Exclusions rules_;
    Array<double> share_of_longest_;  // by type: its longest reach over that of all
    Array<Quad<std::uint32_t>> grid_edges_;
    Triangular followed_box_{};  // for which those were found
    Array<Site> images_;
    Array<int> first_image_;
    std::shared_ptr<void> images_needed_ = backend::allocate_mailbox(sizeof(int));

    std::uint64_t period_ = 0, built_at_ = 0, builds_ = 0, generation_ = 1;
    std::optional<std::uint64_t> shortest_rebuild_;
};

}  // namespace hx
