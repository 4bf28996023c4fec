#include "integrate/verlet.hpp"

namespace hx {

/// With noise, velocities play no part and are drawn afresh, so that the temperature reads right.
Tally Overdamped::advance(State& state, const Pass& pass) {
    if (!pass.opens) return {};
    const Movers p(state, group, pass);
    const Span<const double> drag = gamma.span();
    const Span<const int> type = state.particles.type.span();
    const Span<const std::uint32_t> tag = state.particles.tag.span();
    const RandomKey key = state.random(Purpose::brownian);
    const double temperature = kT_now_;
    const bool noisy = kT != nullptr;
    const auto farthest = backend::reduce<Maxima<1>>(state.particles.owned(), [=] HX_KERNEL(int i) {
        if (!p.members.contains(i)) return Maxima<1>{};
        const double mobility = 1 / drag[type[i]];
        Vec3 v = mobility * p.force[i], step = p.dt * v;
        if (noisy) {
            const RandomBits bits = key.bits(tag[i]), more = key.bits(tag[i], 1);
            step +=
                std::sqrt(2 * temperature * mobility * p.dt) *
                Vec3{unit_noise(bits.word[0]), unit_noise(bits.word[1]), unit_noise(bits.word[2])};
            v = (p.mass[i] > 0 ? std::sqrt(temperature / p.mass[i]) : 0) * normal_vector(more);
        }
        p.velocity[i] = p.in_plane(v);
        return Maxima<1>{{p.drift(i, p.in_plane(step))}};
    });
    return {std::fmax(farthest.value[0], 0)};
}

}  // namespace hx
