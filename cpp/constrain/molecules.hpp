// Changes the box without straining constraints or the stiff bonds of hydrogen.
#pragma once

#include "constrain/constraint.hpp"

namespace hx {

/// A constrained cluster follows its leader, and a light particle its first partner of over twice
/// the mass. All others are deformed with the box; their number is returned.
std::int64_t scale_molecules(State& state, const std::array<double, 6>& box,
                             const Constraints& constraints);

}  // namespace hx
