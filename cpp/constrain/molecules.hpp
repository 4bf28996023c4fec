// Changes the box without straining constraints or the stiff bonds of hydrogen.
#pragma once

#include "constrain/constraint.hpp"

namespace hx {

/// What moves each particle. One that is in neither group is frozen.
struct Mobility {
    Group movers;     // are moved by an integration method
    Group followers;  // are placed from other particles: virtual sites and parts of rigid bodies
};

/// A constrained cluster moves as a whole, and a light particle with its first partner of over
/// twice the mass. All others are deformed with the box, except that followers must be placed
/// again. Returns how many wholes are free to move, which is the N in the factor V^N of a Monte
/// Carlo barostat's weight.
std::int64_t scale_molecules(State& state, const std::array<double, 6>& box,
                             const Constraints& constraints, Mobility mobility);

}  // namespace hx
