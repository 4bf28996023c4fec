// Changes the box without straining constraints or the stiff bonds of hydrogen.
#pragma once

#include "constrain/constraint.hpp"

namespace hx {

/// What moves each particle. One that is in neither group is frozen.
struct Mobility {
    Group movers;     // a method
    Group followers;  // other particles: it is a virtual site, or a part of a rigid body
};

/// A constrained cluster moves as a whole, and a light particle with its first partner of over
/// twice the mass. All others are deformed with the box, except that followers must be placed
/// again. Returns how many wholes are free to move, which is the power of the volume in their
/// measure.
std::int64_t scale_molecules(State& state, const std::array<double, 6>& box,
                             const Constraints& constraints, Mobility mobility);

}  // namespace hx
