// Keeps ownership, ghosts and all neighbour lists in step with the particles. They are rebuilt
// together, because migration and sorting renumber the particles.
#pragma once

#include "domain/ghosts.hpp"
#include "domain/migration.hpp"
#include "neighbor/neighbor_list.hpp"
#include "state/blame.hpp"

namespace hx {

class Neighborhood {
  public:
    explicit Neighborhood(Decomposition domains) : domains_(std::move(domains)) {}

    const Decomposition& domains() const { return domains_; }
    const std::vector<std::shared_ptr<NeighborList>>& lists() const { return lists_; }
    void set_lists(std::vector<std::shared_ptr<NeighborList>> lists, GhostNeeds needs);
    /// Collective.
    void balance(const State& state, std::array<bool, 3> axes);
    GhostNeeds needs() const { return needs_; }

    /// Call when particles or the box have changed other than by a time step.
    void invalidate() { valid_ = false; }
    /// Call when they have only been moved, or deformed with the box. Lists may survive that.
    void mark_moved() { moved_ = true; }
    /// The next rebuild puts the particles in spatial order.
    void request_sort() { sort_wanted_ = true; }

    /// Counts the scripts that are looking at the particles, whom a rebuild would confuse.
    int holders = 0;

    /// Rebuilds if that cannot wait, and says whether it did.
    bool validate(State& state);
    /// Also catches up with particles that were moved. Says whether it rebuilt.
    bool make_current(State& state);

    /// How far any particle is from `anchors`, given how far the integrator says that it is.
    double displacement(const State& state, double reported) const;
    /// Whether the lists would outlive a step that takes particles this far from their anchors.
    bool would_survive(const State& state, double displacement) const;
    /// Catches up after a time step.
    void follow(State& state, double displacement);
    /// Fetches the ghosts' velocities again, if forces need them.
    void share_velocities(State& state);

    /// Fetches their positions, without a look at the lists.
    void share_positions(State& state);

    /// Where the owned particles were at the last rebuild.
    Span<const Vec3> anchors() const { return anchors_.span(); }

    /// The displacement beyond which a list could miss a pair.
    double slack(const State& state) const;

  private:
    void rebuild(State& state, double displacement);

    Decomposition domains_;
    std::vector<std::shared_ptr<NeighborList>> lists_;
    Migration migration_;
    Ghosts ghosts_;
    SpatialSort sort_;
    Array<Vec3> anchors_;
    Triangular anchor_box_{};
    GhostNeeds needs_;
    std::uint64_t resolved_order_ = 0, rebuilds_ = 0;
    bool valid_ = false, moved_ = false, has_ghosts_ = false, sort_wanted_ = true;
};

/// The particle that is farthest outside the box, scored by how many box lengths that is.
Culprit farthest_outside(const State& state, const Box& box, Span<const Vec3> position);

}  // namespace hx
