// What each method does to orientations and angular momenta.
#include "integrate/adjustments.hpp"
#include "integrate/method.hpp"
#include "state/rotors.hpp"

namespace hx {

HX_INLINE Vec3 roots(Vec3 v) { return {std::sqrt(v.x), std::sqrt(v.y), std::sqrt(v.z)}; }

struct TurningPass {
    bool closes, opens;
    double closing_factor, opening_factor;
};

/// Turns particles whose three moments of inertia are equal. Between kicks, the quaternion q and
/// its momentum p go round a great circle, so no change of frame is needed. Returns the kinetic
/// energy at the moment between the two steps.
HX_DEVICE ParticleRun::T turn_balls(const Rotors& rotors, ParticleRun run, TurningPass pass,
                                    double dt) {
    using T = ParticleRun::T;
    using Q = QuaternionOf<T>;
    const auto inner = [](const Q& a, const Q& b) { return a.s * b.s + dot(a.v, b.v); };
    const auto mix = [](T x, const Q& a, T y, const Q& b) {
        return Q{x * a.s + y * b.s, x * a.v + y * b.v};
    };
    const T zero(0), one(1), closing(pass.closing_factor);
    const Q q = read(rotors.orientation, run);
    Q kick{zero, {zero, zero, zero}}, p = read(rotors.angmom, run);
    if (!rotors.torque.empty()) kick = Q{zero, T(dt) * read(rotors.torque, run)} * q;
    const T inverse = one / read(rotors.inertia, run).z;
    if (pass.closes) p = mix(closing, p, closing, kick);
    const T energy = T(0.125) * inverse * inner(p, p);
    if (pass.opens) {
        p = mix(T(pass.opening_factor), p, one, kick);
        p = mix(one, p, -inner(p, q), q);
        const T size2 = inner(p, p), rate = T(dt / 2) * inverse;
        const auto [cosine, sine] = half_turn(T(0.25) * rate * rate * size2);
        const T unit = T(1.5) - T(0.5) * inner(q, q);
        write(rotors.orientation, run, mix(unit * cosine, q, rate * sine, p));
        p = mix(cosine, p, -rate * sine * size2, q);
    }
    write(rotors.angmom, run, p);
    return energy;
}

/// Velocity Verlet for rotation. `Bath` applies any friction and noise just before and after the
/// moment between two steps, and makes the drift. At that moment momenta are converted to their
/// stored form and back, so that the bits are the same whether or not a run stops there.
template <class Bath>
HX_DEVICE double turn_rotor(const Rotors& p, int i, TurningPass pass, double dt, const Bath& bath) {
    Rotor rotor = p.load(i);
    const Vec3 kick = dt / 2 * p.body_torque(i, rotor);
    double sum = 0;
    if (pass.closes) {
        rotor.L = pass.closing_factor * (rotor.L + kick);
        sum += bath.rub(i, rotor, 0);
        const Quaternion stored = p.angmom[i] = rotor.q * Quaternion{0, 2.0 * rotor.L};
        rotor.L = rotor.where_free(0.5 * (rotor.q.conjugate() * stored).v);
    }
    if (Bath::reports_energy) sum = rotor.kinetic_energy();
    if (pass.opens) {
        sum += bath.rub(i, rotor, 1);
        rotor.L = pass.opening_factor * rotor.L + kick;
        bath.move(i, rotor, dt);
        p.store(i, rotor);
    }
    return sum;
}

template <class Bath>
ExactSum turn_pass(State& state, Group group, TurningPass pass, Bath bath) {
    using L = ParticleRun::L;
    const Rotors p(state, group);
    const double dt = state.dt;
    const auto totals = total_of_runs(state, p.members, [=] HX_KERNEL(ParticleRun run) {
        const ParticleRun balls{run.first, Bath::is_free ? p.balls(run) : 0};
        const ParticleRun others{run.first, run.busy & ~balls.busy};
        double sums[L::width]{};
        if (balls.busy != 0) L::store(turn_balls(p, balls, pass, dt), sums);
        others.for_each([&](int k) { sums[k] = turn_rotor(p, run.first + k, pass, dt, bath); });
        return RunTotals{{L::T(0), L::T(0)}, L::load(sums)};
    });
    return totals.sum[0];
}

struct FreeTurning {
    static constexpr bool reports_energy = true, is_free = true;

    HX_DEVICE double rub(int, Rotor&, int) const { return 0; }
    HX_DEVICE void move(int, Rotor& rotor, double dt) const { rotor.drift(dt); }
};

/// Keeps `decay` of each component, and adds the noise that holds the temperature.
HX_INLINE void stir(Rotor& rotor, Vec3 inertia, Vec3 decay, double kT, RandomBits bits) {
    const Vec3 variance = kT * by_axis(inertia, Vec3{1, 1, 1} - by_axis(decay, decay));
    rotor.L =
        rotor.where_free(by_axis(decay, rotor.L) + by_axis(roots(variance), normal_vector(bits)));
}

/// Reports the heat given to the bath.
struct RubbedTurning {
    static constexpr bool reports_energy = false, is_free = false;

    Rotors p;
    Span<const Vec3> gamma;
    Span<const int> type;
    RandomKey key;
    double kT, dt;

    HX_DEVICE double rub(int i, Rotor& rotor, int half) const {
        const Vec3 b = dt / 4 * by_axis(gamma[type[i]], rotor.inverse_inertia);
        const double before = rotor.kinetic_energy();
        stir(rotor, p.inertia[i],
             {(1 - b.x) / (1 + b.x), (1 - b.y) / (1 + b.y), (1 - b.z) / (1 + b.z)}, kT,
             key.bits(p.tag[i], half));
        return before - rotor.kinetic_energy();
    }
    HX_DEVICE void move(int, Rotor& rotor, double step) const { rotor.drift(step); }
};

struct MidwayTurning {
    static constexpr bool reports_energy = true, is_free = false;
    Rotors p;
    RandomKey key;
    double kT, decay;

    HX_DEVICE double rub(int, Rotor&, int) const { return 0; }
    HX_DEVICE void move(int i, Rotor& rotor, double dt) const {
        rotor.drift(dt / 2);
        stir(rotor, p.inertia[i], {decay, decay, decay}, kT, key.bits(p.tag[i]));
        rotor.drift(dt / 2);
    }
};

ExactSum Thermostatted::turn(State& state, const Pass& pass) {
    const double factor = thermostat ? thermostat->closing_factor(state.dt, Motion::rotation) : 1;
    return turn_pass(state, group, {pass.closes, pass.opens && !thermostat, factor, 1},
                     FreeTurning{});
}

void Thermostatted::conclude_turn(State& state, const Pass& pass, double kinetic_energy) {
    if (!thermostat) return;
    const double factor = run_thermostat(state, pass, kinetic_energy, Motion::rotation);
    if (pass.opens) turn_pass(state, group, {false, true, 1, factor}, FreeTurning{});
}

ExactSum Langevin::turn(State& state, const Pass& pass) {
    const RubbedTurning bath{Rotors(state, group),
                             gamma_r.span(),
                             state.particles.type.span(),
                             state.random(Purpose::rotation),
                             kT_now_,
                             state.dt};
    const ExactSum given = turn_pass(state, group, {pass.closes, pass.opens, 1, 1}, bath);
    if (tally) heat += given.value();
    return {};
}

ExactSum Baoab::turn(State& state, const Pass& pass) {
    const MidwayTurning bath{Rotors(state, group), state.random(Purpose::rotation), kT_now_,
                             std::exp(-friction * state.dt)};
    return turn_pass(state, group, {pass.closes, pass.opens, 1, 1}, bath);
}

ExactSum Overdamped::turn(State& state, const Pass& pass) {
    const Rotors p(state, group);
    const Span<const Vec3> drag = gamma_r.span();
    const Span<const int> type = state.particles.type.span();
    const RandomKey key = state.random(Purpose::rotation);
    const double dt = state.dt, temperature = kT_now_;
    const bool noisy = kT != nullptr;
    backend::for_each(pass.opens ? state.particles.owned() : 0, [=] HX_KERNEL(int i) {
        if (!p.members.contains(i)) return;
        Rotor rotor = p.load(i);
        const Vec3 g = drag[type[i]];
        const Vec3 mobility =
            rotor.where_free({g.x > 0 ? 1 / g.x : 0, g.y > 0 ? 1 / g.y : 0, g.z > 0 ? 1 / g.z : 0});
        const Vec3 rate = by_axis(mobility, p.body_torque(i, rotor));
        const Vec3 jitter =
            by_axis(roots(2 * temperature * dt * mobility), normal_vector(key.bits(p.tag[i])));
        rotor.q = rotor.q * turn_by(dt * rate + jitter);
        rotor.L = by_axis(p.inertia[i], rate);
        if (noisy) stir(rotor, p.inertia[i], {}, temperature, key.bits(p.tag[i], 1));
        p.store(i, rotor);
    });
    return {};
}

void thermalize_spins(State& state, Group group, double kT) {
    state.revisions.raise(Source::velocities);
    const Rotors p(state, group);
    const RandomKey key = state.random(Purpose::spin);
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        if (!p.members.contains(i)) return;
        Rotor rotor = p.load(i);
        stir(rotor, p.inertia[i], {}, kT, key.bits(p.tag[i]));
        p.store(i, rotor);
    });
}

void scale_velocities(State& state, Group group, double factor) {
    state.revisions.raise(Source::velocity_adjustments);
    const Selection members = state.particles.selection(group);
    const Span<Vec3> velocity = state.particles.velocity.span();
    const RawArray* spins = state.particles.find("angmom");
    const Span<Quaternion> angmom = spins == nullptr ? Span<Quaternion>{} : spins->as<Quaternion>();
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        if (!members.contains(i)) return;
        velocity[i] = factor * velocity[i];
        if (!angmom.empty()) angmom[i] = {factor * angmom[i].s, factor * angmom[i].v};
    });
}

void diffuse_headings(State& state, Group group, Span<const Vec3> heading, double spread) {
    state.revisions.raise(Source::shifts);
    const Rotors p(state, group);
    const Span<const int> type = state.particles.type.span();
    const RandomKey key = state.random(Purpose::active);
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        if (!p.members.contains(i) || dot(heading[type[i]], heading[type[i]]) == 0) return;
        const Vec3 across =
            cross(rotate(p.orientation[i], heading[type[i]]), normal_vector(key.bits(p.tag[i])));
        const double angle = spread * normal_vector(key.bits(p.tag[i], 1)).x;
        const Quaternion turn = turn_by(p.flat ? Vec3{0, 0, angle} : angle / norm(across) * across);
        p.orientation[i] = turn * p.orientation[i];
        p.angmom[i] = turn * p.angmom[i];
    });
}

}  // namespace hx
