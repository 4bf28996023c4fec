// The kernel that finds how far particles are from their anchors.
#pragma once

#include "neighbor/neighborhood.hpp"
#include "state/particle_run.hpp"

namespace hx {

template <class Finish>
void Neighborhood::measure_displacement(const State& state, const Finish& finish) const {
    const Triangular deformation = state.box.matrix() * anchor_box_.inverse();
    const Span<const Vec3> position = state.particles.position.span(), anchor = anchors();
    reduce_runs<double>(
        state, {},
        [=] HX_KERNEL(ParticleRun run) -> RunTotals<> {
            const auto d = read(position, run) - deformation * read(anchor, run);
            return {{nan_to_infinity(dot(d, d)), ParticleRun::T(0)}, {}};
        },
        finish);
}

}  // namespace hx
