// Load balancing by moving the planes of the grid.
#pragma once

#include "domain/decomposition.hpp"
#include "state/state.hpp"

namespace hx {

/// Returns cuts that give each slab along the chosen axes an equal number of particles, as nearly
/// as domains of `least_width` allow. All ranks must call it.
Decomposition::Cuts balanced_cuts(const State& state, Decomposition::Cuts cuts,
                                  std::array<bool, 3> axes, double least_width);

}  // namespace hx
