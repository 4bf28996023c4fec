#include "integrate/verlet.hpp"
#include "state/noise.hpp"

namespace hx {

/// Three uniform variates of unit variance for the step, and then normal ones for the velocity.
struct BrownianNoise {
    using L = ParticleRun::L;
    static constexpr int count = 3 + NormalNoise<3>::count;

    NormalNoise<3> normal;

    HX_DEVICE void operator()(ParticleRun run, L::T* numbers) const {
        if (normal.wanted == 0) return;
        const ParticleNoise::Words words = normal.source.words(run, 1);
        numbers[0] = centred_noise<16>(L::low_bits(words.first, 16));
        numbers[1] = centred_noise<16>(L::low_bits(words.first >> 16, 16));
        numbers[2] = centred_noise<16>(L::low_bits(words.second, 16));
        normal(run, numbers + 3);
    }
};

/// With noise, velocities play no part and are drawn afresh, so that the temperature reads right.
void Overdamped::advance(State& state, const Pass& pass) {
    if (!pass.opens) return backend::zero(tally, sizeof(Tally));
    const Movers p(state, group, pass);
    const Span<const double> drag = gamma.span();
    const Span<const int> type = state.particles.type.span();
    const double temperature = kT_now_;
    const bool noisy = kT != nullptr;
    const BrownianNoise noise{{{state, Purpose::brownian}, noisy ? state.box.dimensions() : 0}};
    reduce_runs<double>(
        state, p.members,
        [=] HX_KERNEL(ParticleRun run) -> RunTotals<> {
            using T = ParticleRun::T;
            const T mobility = T(1) / run.look_up(drag, type);
            Vector3<T> v = mobility * read(p.force, run), step = T(p.dt) * v;
            if (noisy) {
                const T mass = read(p.mass, run);
                step += sqrt(T(2 * temperature * p.dt) * mobility) * run.noise_from(0);
                v = where(T(0) < mass, sqrt(T(temperature) / mass), T(0)) * run.noise_from(3);
            }
            write(p.velocity, run, p.in_plane(v));
            return {{p.drift(run, p.in_plane(step)), T(0)}, {}};
        },
        BeginTally{tally, pass.watch}, noise);
}

}  // namespace hx
