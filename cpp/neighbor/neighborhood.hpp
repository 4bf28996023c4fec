// Keeps ownership, ghosts and all neighbour lists in step with the particles. They are rebuilt
// together, because migration and sorting renumber the particles.
#pragma once

#include "domain/ghosts.hpp"
#include "domain/migration.hpp"
#include "neighbor/neighbor_list.hpp"
#include "state/blame.hpp"

namespace hx {

/// A particle's *anchor* is where it was at the last rebuild, deformed with the box since then.
class Neighborhood {
  public:
    explicit Neighborhood(Decomposition domains) : domains_(std::move(domains)) {}

    const Decomposition& domains() const { return domains_; }
    const std::vector<std::shared_ptr<NeighborList>>& lists() const { return lists_; }
    void set_lists(std::vector<std::shared_ptr<NeighborList>> lists, GhostNeeds needs);
    /// Collective.
    void balance(const State& state, std::array<bool, 3> axes);
    GhostNeeds needs() const { return needs_; }

    /// The next rebuild puts the particles in spatial order.
    void request_sort() { sort_requests_.raise(); }

    /// While a script looks at the particles, a rebuild would renumber them under its eyes, and is
    /// refused. Holds nest.
    void hold_order() { ++holders_; }
    void release_order() { --holders_; }
    bool order_is_held() const { return holders_ > 0; }

    /// Rebuilds after any edit that no list can survive.
    void follow_edits(State& state);
    /// Also catches up with particles that were moved between steps, which lists may survive.
    void make_current(State& state);
    /// Catches up after a drift that has taken particles up to this far from their anchors.
    /// If the ghosts' positions may be `late`, the caller must `await` the halo.
    void follow(State& state, double displacement, bool late = false);

    /// How far any particle is from its anchor. What the integrator has `reported` will do, unless
    /// something else has moved particles or the box. Collective.
    double displacement(const State& state, double reported) const;
    /// Measures that on this rank, and calls finish(Totals) on the device with its square as the
    /// first maximum. Defined in displacement.hpp.
    template <class Finish>
    void measure_displacement(const State& state, const Finish& finish) const;
    /// Whether nothing but the integrator's drifts has moved particles or the box.
    bool only_drifted(const State& state) const;
    /// Whether no edit calls for a rebuild.
    bool is_built(const State& state) const;
    /// Whether a list's period does at this step.
    bool is_due(std::uint64_t step) const;
    /// The steps since the last rebuild.
    std::uint64_t age(const State& state) const { return state.step - built_at_; }
    /// The displacement beyond which a list could miss a pair.
    double slack(const State& state) const;
    /// A lower bound of that, which a kernel can find for any box.
    struct SlackBound {
        double at_first;          // in the box of the last rebuild
        double most_compression;  // since then, which leaves none
        Triangular anchor_inverse;

        HX_DEVICE double in(const Box& box) const {
            const double lost = 1 - (box.matrix() * anchor_inverse).stretch_bound();
            return at_first * (1 - (std::fmax(lost, 0) + 1e-12) / most_compression);
        }
    };
    SlackBound slack_bound() const;
    /// Whether the lists would outlive a step that takes particles this far from their anchors.
    bool would_survive(const State& state, double displacement) const;
    /// Where the owned particles were at the last rebuild, in the box of that time.
    Span<const Vec3> anchors() const { return anchors_.span(); }

    /// Fetches the ghosts' velocities again, if forces need them.
    void share_velocities(State& state);
    /// Fetches the ghosts' positions again, and leaves the lists as they are.
    void share_positions(State& state);

  private:
    void rebuild(State& state, double displacement);
    /// The revision of all that ownership, ghosts and lists are built from.
    Revision build_sources(const State& state) const;

    Decomposition domains_;
    std::vector<std::shared_ptr<NeighborList>> lists_;
    GhostNeeds needs_;
    Revision settings_;  // of the three above
    Revision sort_requests_;
    int holders_ = 0;

    Migration migration_;
    Ghosts ghosts_;
    SpatialSort sort_;
    Array<Vec3> anchors_;
    Box anchor_box_;
    std::uint64_t built_at_ = 0;

    Derived built_, sorted_, topology_resolved_;
    /// The copies of positions that ghosts and lists hold. `follow` renews them after each drift.
    DerivedFrom copied_positions_{Source::shifts | Source::corrections};
};

/// The particle that is farthest outside the box, scored by how many box lengths that is.
Culprit farthest_outside(const State& state, const Box& box, Span<const Vec3> position);

}  // namespace hx
