// Changes that scripts and updaters make to the particles between steps. All are collective,
// and raise the revision of what they write.
#pragma once

#include "state/state.hpp"

namespace hx {

/// Draws the group's velocities from Maxwell's distribution, and removes its net momentum.
void thermalize(State& state, Group group, double kT);

/// The same for angular momenta, about the axes that have inertia.
void thermalize_spins(State& state, Group group, double kT);

/// Multiplies the group's velocities and angular momenta.
void scale_velocities(State& state, Group group, double factor);

/// Turns each particle by a normal angle of this spread, about a random axis that is perpendicular
/// to its type's heading; about z in a flat box.
void diffuse_headings(State& state, Group group, Span<const Vec3> heading, double spread);

/// Subtracts the velocity of the group's centre of mass.
void remove_momentum(State& state, Group group);

/// Shifts all particles so that their mean displacement from `reference`, by tag, is zero.
void remove_drift(State& state, Span<const Vec3> reference);

/// Carries the group into a new box. The caller changes the box, and raises the revision.
void deform(State& state, Group group, const BoxChange& change);

/// Müller-Plathe, Phys. Rev. E 59, 4894.
struct MomentumSwap {
    int slab_axis, flow_axis, slabs;
    int giving_slab, taking_slab;
};
/// Lets the particle with the most momentum along the flow in one slab collide elastically with
/// that with the least in the other. Returns the momentum moved, or 0 if none could be.
double swap_momentum(State& state, Group group, MomentumSwap swap);

}  // namespace hx
