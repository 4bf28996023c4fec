#include "integrate/verlet.hpp"
#include "state/noise.hpp"

namespace hx {

/// Uniform variates of unit variance: three to close one step, and three to open the next.
struct FrictionNoise {
    using L = ParticleRun::L;
    static constexpr int count = 6;

    ParticleNoise source;
    bool flat;

    HX_DEVICE void operator()(ParticleRun run, L::T* numbers) const {
        const ParticleNoise::Words words = source.words(run, 0);
        HX_UNROLL for (int k = 0; k < count; ++k) {
            const L::Word bits = (k < 3 ? words.first : words.second) >> 10 * (k % 3);
            numbers[k] = flat && k % 3 == 2 ? L::T(0) : centred_noise<10>(L::low_bits(bits, 10));
        }
    }
};

/// The half steps of friction that end one time step and begin the next. Each is v -> c v + s xi
/// with c^2 + s^2 m / kT = 1, which holds the temperature exactly for any gamma. c is the Padé
/// form of exp(-gamma dt / 2m). Reports the heat given to the bath.
struct Friction {
    Span<const double> gamma;
    Span<const int> type;
    double kT, dt;
    bool closes, opens;

    template <class T>
    HX_DEVICE T operator()(ParticleRun run, T mass, Vector3<T>& v) const {
        const T drag = T(0.25 * dt) * run.look_up(gamma, type), scale = T(1) / (mass + drag);
        const T decay = (mass - drag) * scale, spread = scale * sqrt(T(4 * kT) * drag);
        const T before = dot(v, v);
        if (closes) v = decay * v + spread * run.noise_from(0);
        if (opens) v = decay * v + spread * run.noise_from(3);
        return T(0.5) * mass * (before - dot(v, v));
    }
};

void Langevin::advance(State& state, const Pass& pass) {
    const Friction friction{
        gamma.span(), state.particles.type.span(), kT_now_, state.dt, pass.closes, pass.opens};
    const FrictionNoise noise{{state, Purpose::langevin}, state.box.dimensions() == 2};
    verlet_pass(state, *this, pass, friction, Unlimited{}, noise);
}

void Langevin::read_own_tally(const Tally& own) {
    if (!counts_heat) return;
    heat += own.sums[0].value();
    if (rotational_freedom > 0) heat += own.turning.value();
}

void Baoab::advance(State& state, const Pass& pass) {
    const Movers p(state, group, pass);
    const NormalNoise<3> noise{{state, Purpose::langevin}, pass.opens ? state.box.dimensions() : 0};
    const double decay = std::exp(-friction * state.dt), variance = (1 - decay * decay) * kT_now_;
    const bool closes = pass.closes, opens = pass.opens;
    reduce_runs<double>(
        state, p.members,
        [=] HX_KERNEL(ParticleRun run) -> RunTotals<> {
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
                T(decay) * v + sqrt(T(variance) * inverse_mass) * run.noise_from(0);
            write(p.velocity, run, after);
            return {{p.drift(run, T(p.dt / 2) * (v + after)), T(0)}, {}};
        },
        BeginTally{tally, pass.watch}, noise);
}

}  // namespace hx
