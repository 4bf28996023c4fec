// The kernel that finds how far particles are from their anchors.
#pragma once

#include "neighbor/neighborhood.hpp"
#include "state/particle_run.hpp"

namespace hx {

template <class Finish>
void Neighborhood::measure_displacement(const State& state, const Finish& finish) const {
    const Box* box = state.live_box.get();
    const Triangular to_fractions = anchor_box_.matrix().inverse();
    const bool deformed = state.live_box.is_lent() || state.box.matrix() != anchor_box_.matrix();
    const Span<const Vec3> position = state.particles.position.span(), anchor = anchors();
    reduce_runs<double>(
        state, {},
        [=] HX_KERNEL(ParticleRun run) -> RunTotals<> {
            auto from = read(anchor, run);
            if (deformed) from = box->matrix() * (to_fractions * from);
            const auto d = read(position, run) - from;
            return {{nan_to_infinity(dot(d, d)), ParticleRun::T(0)}, {}};
        },
        finish);
}

}  // namespace hx
