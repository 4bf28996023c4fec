// Keeps ownership, ghosts and all neighbour lists in step with the particles. They are rebuilt
// together, because migration and sorting renumber the particles.
#pragma once

#include "domain/ghosts.hpp"
#include "domain/migration.hpp"
#include "neighbor/neighbor_list.hpp"

namespace hx {

class Neighborhood {
  public:
    explicit Neighborhood(Decomposition domains) : domains_(std::move(domains)) {}

    const Decomposition& domains() const { return domains_; }
    const std::vector<std::shared_ptr<NeighborList>>& lists() const { return lists_; }
    void set_lists(std::vector<std::shared_ptr<NeighborList>> lists);

    /// Call when particles or the box have changed other than by a time step.
    void invalidate() { valid_ = false; }
    /// Call when the particles are new ones, in no spatial order.
    void forget_order() { sorted_at_.reset(); }

    /// Set while a script has views of the particles, which a rebuild would scramble.
    bool order_held = false;

    /// Rebuilds if anything has changed, and says whether it did.
    bool validate(State& state);

    /// Catches up after a time step, given how far any particle is from `anchors`.
    void follow(State& state, double displacement);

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
    bool valid_ = false, has_ghosts_ = false;
    std::optional<std::uint64_t> sorted_at_;
};

/// The particle that is farthest outside the box, scored by how many box lengths that is.
Culprit farthest_outside(const State& state, const Box& box, Span<const Vec3> position);

}  // namespace hx
