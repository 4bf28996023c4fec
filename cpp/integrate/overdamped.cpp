#include "integrate/verlet.hpp"
#include "state/noise.hpp"

namespace hx {

/// With noise, velocities play no part and are drawn afresh, so that the temperature reads right.
Tally Overdamped::advance(State& state, const Pass& pass) {
    if (!pass.opens) return {};
    const Movers p(state, group, pass);
    const Span<const double> drag = gamma.span();
    const Span<const int> type = state.particles.type.span();
    const ParticleNoise noise(state, Purpose::brownian);
    const double temperature = kT_now_;
    const bool noisy = kT != nullptr;
    const auto result =
        reduce_runs<double>(state, p.members, [=] HX_KERNEL(ParticleRun run) -> RunTotals<> {
            using T = ParticleRun::T;
            const T mobility = T(1) / run.look_up(drag, type);
            Vector3<T> v = mobility * read(p.force, run), step = T(p.dt) * v;
            if (noisy) {
                const T mass = read(p.mass, run);
                step += sqrt(T(2 * temperature * p.dt) * mobility) * noise.uniform(run, 0);
                v = where(T(0) < mass, sqrt(T(temperature) / mass), T(0)) *
                    noise.normal(run, 1, p.flat);
            }
            write(p.velocity, run, p.in_plane(v));
            return {{p.drift(run, p.in_plane(step)), T(0)}, {}};
        });
    return {result.largest[0]};
}

}  // namespace hx
