// RATTLE (Andersen, J. Comput. Phys. 52, 24). Its second stage is put into the net force, so that
// the kick which ends a step needs no correction, and thermostats see the true kinetic energy.
#pragma once

#include "constrain/cluster.hpp"
#include "constrain/constraint.hpp"
#include "constrain/network.hpp"

namespace hx {

struct Waters;

/// A small cluster is solved by the rank that owns its leader, which sends the others their parts.
class Distances final : public Constraint {
  public:
    /// The particles that may be moved, and those that a barostat deforms with the box. No
    /// constraint may join one of the latter to any other particle.
    void set_groups(Group movers, Group deformed) {
        movers_ = movers;
        deformed_ = deformed;
        revision.raise();
    }

    Stage stage() const override { return Stage::constraints; }
    GhostNeeds needs() const override { return {1U << group_kind::constraint, false}; }
    void remember(const State& state) override;
    void place(State& state, double dt) override;
    void correct_velocities(State& state, const Triangular* strain_rate) override;
    void react(const State& state, const ForceOutput& out, double owed,
               const Triangular* strain_rate) override;

    /// Sorts the constraints into clusters, unless that is done. Says whether there are any.
    bool classify(const State& state);
    bool has_networks() const { return has_networks_; }
    /// By owned particle: the leader of its cluster, or -1.
    Span<const int> leaders() const { return leader_.span(); }

    // Public because nvcc allows no kernels in private functions.
    /// Finds the correction that makes `rate` obey the constraints. `rate` has accelerations if
    /// `velocity` is given, and else velocities. Unless `virial` is empty, the virial of the
    /// impulses, times `scale`, is added to it.
    void project(const State& state, Span<const Vec3> rate, Span<const Vec3> velocity,
                 const Triangular* strain_rate, Span<Virial> virial, double scale);
    void shake_networks(const State& state);
    void take_in_shifts(const State& state);

    /// What partners need to know of a particle to tell its cluster.
    struct Node {
        int degree;
        std::uint32_t tag, partner[2];
        double length[2], inverse_mass;
    };

  private:
    Waters waters();
    void clear_shifts(const State& state);
    Network network() const { return {first_, links_.as<Link>(), inverse_mass_.span()}; }

    Group movers_, deformed_;
    Derived clusters_found_;  // from the particles' order and the groups
    bool has_networks_ = false;
    Span<const int> first_;
    Array<Node> nodes_;
    Array<Link> links_;
    Array<Cluster> clusters_;  // those that are not waters
    Array<Water> waters_;
    Array<Vec3> waters_before_[2];
    int water_count_ = 0;
    Array<std::uint32_t> leads_, chosen_;
    Array<int> leading_, leader_;
    /// By owned particle. The second is zero outside networks.
    Array<double> own_inverse_mass_, inverse_mass_;
    Array<Vec3> shift_, rate_, velocity_, scratch_;
};

/// Counts the ends of constraints that are in both of the first two groups, and whose other end is
/// in `partners`. Unless that is everything, ghosts must be current.
std::int64_t count_constraint_ends(const State& state, Group first, Group second, Group partners);

}  // namespace hx
