#include "integrate/verlet.hpp"
#include "state/noise.hpp"

namespace hx {

/// The half steps of friction that end one time step and begin the next. Each is v -> c v + s xi
/// with c^2 + s^2 m / kT = 1, which holds the temperature exactly for any gamma. c is the Padé
/// form of exp(-gamma dt / 2m). Reports the heat given to the bath.
struct Friction {
    Span<const double> gamma;
    Span<const int> type;
    ParticleNoise random;
    double kT, dt;
    bool closes, opens, flat;

    template <class T>
    HX_DEVICE T operator()(ParticleRun run, T mass, T inverse_mass, Vector3<T>& v) const {
        using L = ParticleRun::L;
        const T b = T(0.25 * dt) * run.look_up(gamma, type) * inverse_mass;
        const T scale = T(1) / (T(1) + b);
        const T decay = (T(1) - b) * scale;
        const T spread = T(2) * scale * sqrt(b * T(kT) * inverse_mass);
        const ParticleNoise::Words words = random.words(run, 0);
        const auto noise = [&](L::Word bits) {
            const auto at = [&](int k) { return centred_noise<10>(L::low_bits(bits >> k, 10)); };
            return Vector3<T>{at(0), at(10), flat ? T(0) : at(20)};
        };
        const T before = dot(v, v);
        if (closes) v = decay * v + spread * noise(words.first);
        if (opens) v = decay * v + spread * noise(words.second);
        return T(0.5) * mass * (before - dot(v, v));
    }
};

Tally Langevin::advance(State& state, const Pass& pass) {
    const Friction friction{gamma.span(),
                            state.particles.type.span(),
                            ParticleNoise(state, Purpose::langevin),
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
    const ParticleNoise random(state, Purpose::langevin);
    const double decay = std::exp(-friction * state.dt), variance = (1 - decay * decay) * kT_now_;
    const bool closes = pass.closes, opens = pass.opens;
    const auto result =
        reduce_runs<double>(state, p.members, [=] HX_KERNEL(ParticleRun run) -> RunTotals<> {
            using T = ParticleRun::T;
            const T inverse_mass = T(1) / read(p.mass, run), half_step = T(p.dt / 2) * inverse_mass;
            Vector3<T> f = read(p.force, run), v = read(p.velocity, run);
            if (closes) v += half_step * f;
            if (!opens) {
                write(p.velocity, run, v = p.in_plane(v));
                return {{infinite_if_wrecked(v), T(0)}, {}};
            }
            v = p.in_plane(v + half_step * f);
            const Vector3<T> after =
                T(decay) * v + sqrt(T(variance) * inverse_mass) * random.normal(run, 0, p.flat);
            write(p.velocity, run, after);
            return {{p.drift(run, T(p.dt / 2) * (v + after)), T(0)}, {}};
        });
    return {result.largest[0]};
}

}  // namespace hx
