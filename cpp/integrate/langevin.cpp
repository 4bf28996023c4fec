#include "integrate/verlet.hpp"

namespace hx {

/// The half steps of friction that end one time step and begin the next. Each is v -> c v + s xi
/// with c^2 + s^2 m / kT = 1, which holds the temperature exactly for any gamma. c is the Padé
/// form of exp(-gamma dt / 2m). Reports the heat given to the bath.
struct Friction {
    Span<const double> gamma;
    Span<const int> type;
    Span<const std::uint32_t> tag;
    NoiseKey random;
    double kT, dt;
    bool closes, opens, flat;

    template <class T>
    HX_DEVICE T operator()(ParticleRun run, T mass, T inverse_mass, Vector3<T>& v) const {
        using L = ParticleRun::L;
        const T b = T(0.25 * dt) * run.look_up(gamma, type) * inverse_mass;
        const T scale = T(1) / (T(1) + b);
        const T decay = (T(1) - b) * scale;
        const T spread = T(2) * scale * sqrt(b * T(kT) * inverse_mass);
        L::Word closing = read(tag, run), opening(0);
        random.scramble(closing, opening);
        const auto noise = [&](L::Word bits) {
            const auto at = [&](int k) { return centred_noise<10>(L::low_bits(bits >> k, 10)); };
            return Vector3<T>{at(0), at(10), flat ? T(0) : at(20)};
        };
        const T before = dot(v, v);
        if (closes) v = decay * v + spread * noise(closing);
        if (opens) v = decay * v + spread * noise(opening);
        return T(0.5) * mass * (before - dot(v, v));
    }
};

Tally Langevin::advance(State& state, const Pass& pass) {
    const Friction friction{gamma.span(),
                            state.particles.type.span(),
                            state.particles.tag.span(),
                            NoiseKey(state.random(Purpose::langevin)),
                            kT_now_,
                            state.dt,
                            pass.closes,
                            pass.opens,
                            state.box.dimensions() == 2};
    const Totals<1> result = verlet_pass(state, group, pass, friction, Unlimited{});
    if (tally) heat += result.sum[0];
    return {result.largest[0]};
}

Tally Baoab::advance(State& state, const Pass& pass) {
    const Movers p(state, group, pass);
    const Span<const std::uint32_t> tag = state.particles.tag.span();
    const RandomKey key = state.random(Purpose::langevin);
    const double decay = std::exp(-friction * state.dt), variance = (1 - decay * decay) * kT_now_;
    const bool closes = pass.closes, opens = pass.opens;
    const auto result =
        backend::reduce<Totals<1>>(state.particles.owned(), [=] HX_KERNEL(int i) -> Totals<1> {
            if (!p.members.contains(i)) return {};
            const Vec3 kick = p.half_kick(i);
            Vec3 v = p.in_plane(closes ? p.velocity[i] + kick : p.velocity[i]);
            p.velocity[i] = v;
            if (!opens) return {{infinite_if_wrecked(v), 0}, {}};
            v += kick;
            const Vec3 noise = std::sqrt(variance / p.mass[i]) * normal_vector(key.bits(tag[i]));
            const Vec3 after = p.velocity[i] = p.in_plane(decay * v + noise);
            return {{p.drift(i, p.dt / 2 * p.in_plane(v + after)), 0}, {}};
        });
    return {result.largest[0]};
}

}  // namespace hx
