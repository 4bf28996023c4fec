// The force that drives the particles, and the rules for when it must be computed again.
#pragma once

#include "constrain/constraint.hpp"
#include "force/splitting.hpp"
#include "integrate/integrator.hpp"

namespace hx {

/// The force itself is in `Particles::force`, so that it travels with the particles.
///
/// It is not always a function of the state: friction was computed from the velocities of half a
/// step ago, and a hook may have changed it. Computing it more often than an unbroken run does
/// would therefore change the trajectory.
class NetForce {
  public:
    Forces forces;
    Splitting splitting;

    /// Whether a step may go on with it. That is still so after an updater has moved particles or
    /// adjusted velocities, as in HOOMD-blue.
    bool serves_step(const State& state, const Integrator& integrator) const {
        return for_step_.current(state.revisions) &&
               (!integrator.needs_virial() || virial_order_.current(state.revisions));
    }
    /// Whether a new run may start with it, which asks that nothing has been moved since.
    bool serves_run(const State& state, const Integrator& integrator) const {
        return serves_step(state, integrator) && for_run_.current(state.revisions);
    }

    /// Takes the force that a checkpoint has put into the array as that of the first step. It is
    /// kept through the setting up of forces and constraints that follows the loading.
    void keep_restored(const State& state) { restored_.renew(state.revisions); }
    bool is_restored(const State& state) const { return restored_.current(state.revisions); }
    /// From here on, any change renews the force as it would in an unbroken job.
    void release_restored() { restored_.discard(); }

    /// A piston needs the virials that went with the force, which may not be a function of the
    /// state either. This copies them into a history of the particles, which a checkpoint stores.
    /// `compute` takes them back from there if the force is a restored one.
    void remember_virials(const State& state) const;

    /// Declares that the force still holds, since what was changed has been put back.
    void reaffirm(const State& state) {
        for_step_.renew(state.revisions);
        for_run_.renew(state.revisions);
    }

    /// What `compute` finds besides forces and torques.
    enum class With : std::uint8_t { nothing_more, total_virial, energies_and_virials };
    /// Sums the forces, and adds the constraints' answer to them. `elapsed` is the time step if a
    /// drift has just been made, whose closing kick is owed, and else 0.
    void compute(State& state, const Integrator& integrator, const Constraints& constraints,
                 With with, double elapsed);

    Span<const double> energies() const { return energy_.span(); }
    Span<const Virial> virials() const { return virial_.span(); }
    /// The part of the virial that belongs to no particle, times the volume.
    Virial tail_virial(const State& state) const;

  private:
    static constexpr Sources model = Source::forces | Source::parameters | Source::constraints |
                                     Source::scripts | Source::implied_pairs;
    static constexpr Sources rearrangements =
        Source::shifts | Source::partial_deformations | Source::box | Source::velocities;

    DerivedFrom for_step_{particle_edits | Source::motion | model};
    DerivedFrom for_run_{rearrangements};
    DerivedFrom restored_{particle_edits | Source::motion | rearrangements};
    /// Virials stay behind when particles are sorted or migrate.
    DerivedFrom virial_order_{Source::order};

    Array<double> energy_;
    Array<Virial> virial_;
    Array<Vec3> scratch_;
};

}  // namespace hx
