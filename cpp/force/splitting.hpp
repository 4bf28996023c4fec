// Multiple time steps (Tuckerman, Berne and Martyna, J. Chem. Phys. 97, 1990). A force that acts
// on every nth substep gives n times the kick, so the methods need not know of it.
#pragma once

#include "force/force.hpp"

namespace hx {

struct Splitting {
    int substeps = 1;
    /// Forces with their periods in substeps. One that is not among the net force's own only
    /// approximates some of them, and is taken back once a step.
    std::vector<std::pair<std::shared_ptr<Force>, int>> inner;

    bool operator==(const Splitting&) const = default;

    /// Fills `out` with the weighted forces of the present substep.
    void compute(const Forces& net, const State& state, ForceOutput out) const;
};

/// Multiplies forces, torques and virials.
void scale_output(const ForceOutput& out, int particles, double factor);

}  // namespace hx
