// What each method does to orientations and angular momenta.
#include "integrate/adjustments.hpp"
#include "integrate/method.hpp"
#include "state/noise.hpp"
#include "state/rotors.hpp"

namespace hx {

/// One number, vector or rotor for each particle of a run.
using Lane = ParticleRun::T;
using LaneVector = Vector3<Lane>;
using LaneRotor = RotorOf<Lane>;

HX_INLINE LaneVector roots(LaneVector v) { return {sqrt(v.x), sqrt(v.y), sqrt(v.z)}; }

struct TurningPass {
    bool closes, opens;
    Factor closing_factor{}, opening_factor{};
};

/// What a pass makes of some rotors: their stored quaternions, and a number to be summed.
struct Turned {
    QuaternionOf<Lane> q, p;
    Lane sum;
};

/// Turns particles whose three moments of inertia are equal. Between kicks, the quaternion q and
/// its momentum p go round a great circle, so no change of frame is needed. Sums the kinetic energy
/// at the moment between the two steps.
HX_DEVICE Turned turn_balls(const Rotors& rotors, ParticleRun run, Lane moment, TurningPass pass,
                            double dt) {
    using T = Lane;
    using Q = QuaternionOf<T>;
    const auto inner = [](const Q& a, const Q& b) { return a.s * b.s + dot(a.v, b.v); };
    const auto mix = [](T x, const Q& a, T y, const Q& b) {
        return Q{x * a.s + y * b.s, x * a.v + y * b.v};
    };
    const T zero(0), one(1), closing(pass.closing_factor()), inverse = one / moment;
    const Q q = read(rotors.orientation, run);
    Q kick{zero, {zero, zero, zero}}, p = read(rotors.angmom, run);
    if (!rotors.torque.empty()) kick = Q{zero, T(dt) * read(rotors.torque, run)} * q;
    if (pass.closes) p = mix(closing, p, closing, kick);
    const T energy = T(0.125) * inverse * inner(p, p);
    if (!pass.opens) return {q, p, energy};
    p = mix(T(pass.opening_factor()), p, one, kick);
    p = mix(one, p, -inner(p, q), q);
    const T size2 = inner(p, p), rate = T(dt / 2) * inverse;
    const auto [cosine, sine] = half_turn(T(0.25) * rate * rate * size2);
    const T unit = T(1.5) - T(0.5) * inner(q, q);
    return {mix(unit * cosine, q, rate * sine, p), mix(cosine, p, -rate * sine * size2, q), energy};
}

/// Velocity Verlet for rotation. `Bath` applies any friction and noise just before and after the
/// moment between two steps, and makes the drift. At that moment momenta are converted to their
/// stored form and back, so that the bits are the same whether or not a run stops there.
template <class Bath>
HX_DEVICE Turned turn_rotors(const Rotors& p, ParticleRun run, TurningPass pass, double dt,
                             const Bath& bath) {
    LaneRotor rotor = p.load(run);
    const LaneVector kick = Lane(dt / 2) * p.body_torque(run, rotor);
    Turned turned{rotor.q, read(p.angmom, run), Lane(0)};
    if (pass.closes) {
        rotor.L = Lane(pass.closing_factor()) * (rotor.L + kick);
        turned.sum = bath.rub(run, rotor, 0);
        turned.p = rotor.momentum();
    }
    rotor.take_momentum(turned.p);
    if (Bath::reports_energy) turned.sum = rotor.kinetic_energy();
    if (!pass.opens) return turned;
    const Lane sum = turned.sum + bath.rub(run, rotor, 1);
    rotor.L = Lane(pass.opening_factor()) * rotor.L + kick;
    bath.move(run, rotor, dt);
    rotor.normalize();
    return {rotor.q, rotor.momentum(), sum};
}

struct TallyTurning {
    Tally* tally;

    template <class Sum>
    HX_DEVICE void operator()(const Totals<1, Sum>& totals) const {
        tally->turning = as_exact(totals.sum[0]);
    }
};

template <class Bath, class Draw = NoNoise>
void turn_pass(State& state, const Method& method, TurningPass pass, Bath bath,
               const Draw& draw = {}) {
    const Rotors p(state, method.group);
    const double dt = state.dt;
    total_of_runs(
        state, p.members,
        [=] HX_KERNEL(ParticleRun run) {
            const LaneVector moment = read(p.inertia, run);
            const auto ball = Lane(Bath::is_free && !p.flat ? 0 : infinity) < moment.z &&
                              equal(moment.x, moment.z) && equal(moment.y, moment.z);
            Turned turned{};
            if (Bath::is_free && any(ball)) turned = turn_balls(p, run, moment.z, pass, dt);
            if (any(!ball)) {
                const Turned other = turn_rotors(p, run, pass, dt, bath);
                turned = {where(ball, turned.q, other.q), where(ball, turned.p, other.p),
                          where(ball, turned.sum, other.sum)};
            }
            if (pass.opens) write(p.orientation, run, turned.q);
            write(p.angmom, run, turned.p);
            return RunTotals<>{{}, {turned.sum}};
        },
        TallyTurning{method.tally}, draw);
}

struct FreeTurning {
    static constexpr bool reports_energy = true, is_free = true;

    HX_DEVICE Lane rub(ParticleRun, LaneRotor&, int) const { return Lane(0); }
    HX_DEVICE void move(ParticleRun, LaneRotor& rotor, double dt) const { rotor.drift(dt); }
};

/// Keeps `decay` of each component, and adds the noise that holds the temperature.
HX_DEVICE void stir(LaneRotor& rotor, LaneVector inertia, LaneVector decay, double kT,
                    LaneVector noise) {
    const Lane one(1);
    const LaneVector variance =
        Lane(kT) * by_axis(inertia, LaneVector{one, one, one} - by_axis(decay, decay));
    rotor.L = rotor.where_free(by_axis(decay, rotor.L) + by_axis(roots(variance), noise));
}

/// Reports the heat given to the bath.
struct RubbedTurning {
    static constexpr bool reports_energy = false, is_free = false;

    Rotors p;
    Span<const Vec3> gamma;
    Span<const int> type;
    double kT, dt;

    HX_DEVICE Lane rub(ParticleRun run, LaneRotor& rotor, int half) const {
        const LaneVector b =
            Lane(dt / 4) * by_axis(run.look_up(gamma, type), rotor.inverse_inertia);
        const auto decay = [](Lane x) { return (Lane(1) - x) / (Lane(1) + x); };
        const Lane before = rotor.kinetic_energy();
        stir(rotor, read(p.inertia, run), {decay(b.x), decay(b.y), decay(b.z)}, kT,
             half == 0 ? run.noise_from(0) : run.noise_from(3));
        return before - rotor.kinetic_energy();
    }
    HX_DEVICE void move(ParticleRun, LaneRotor& rotor, double step) const { rotor.drift(step); }
};

struct MidwayTurning {
    static constexpr bool reports_energy = true, is_free = false;
    Rotors p;
    double kT, decay;

    HX_DEVICE Lane rub(ParticleRun, LaneRotor&, int) const { return Lane(0); }
    HX_DEVICE void move(ParticleRun run, LaneRotor& rotor, double dt) const {
        rotor.drift(dt / 2);
        stir(rotor, read(p.inertia, run), {Lane(decay), Lane(decay), Lane(decay)}, kT,
             run.noise_from(0));
        rotor.drift(dt / 2);
    }
};

void Thermostatted::turn(State& state, const Pass& pass) {
    turn_pass(
        state, *this,
        {pass.closes, pass.opens && !thermostat, closing_factor(state, pass, Motion::rotation)},
        FreeTurning{});
}

void Thermostatted::conclude_turn(State& state, const Pass& pass) {
    const Factor factor = run_thermostat(state, pass, Motion::rotation);
    if (thermostat && pass.opens) turn_pass(state, *this, {false, true, {}, factor}, FreeTurning{});
}

void Langevin::turn(State& state, const Pass& pass) {
    const RubbedTurning bath{Rotors(state, group), gamma_r.span(), state.particles.type.span(),
                             kT_now_, state.dt};
    turn_pass(state, *this, {pass.closes, pass.opens}, bath,
              NormalNoise<6>{{state, Purpose::rotation}});
}

void Baoab::turn(State& state, const Pass& pass) {
    const MidwayTurning bath{Rotors(state, group), kT_now_, std::exp(-friction * state.dt)};
    turn_pass(state, *this, {pass.closes, pass.opens}, bath,
              NormalNoise<3>{{state, Purpose::rotation}});
}

void Overdamped::turn(State& state, const Pass& pass) {
    if (!pass.opens) return;
    const Rotors p(state, group);
    const Span<const Vec3> drag = gamma_r.span();
    const Span<const int> type = state.particles.type.span();
    const double dt = state.dt, temperature = kT_now_;
    const bool noisy = kT != nullptr;
    for_each_run(
        state, p.members,
        [=] HX_KERNEL(ParticleRun run) {
            LaneRotor rotor = p.load(run);
            const LaneVector mobility = rotor.where_free(inverses(run.look_up(drag, type)));
            const LaneVector rate = by_axis(mobility, p.body_torque(run, rotor)),
                             inertia = read(p.inertia, run);
            LaneVector angle = Lane(dt) * rate;
            rotor.L = by_axis(inertia, rate);
            if (noisy) {
                angle += by_axis(roots(Lane(2 * temperature * dt) * mobility), run.noise_from(0));
                stir(rotor, inertia, {}, temperature, run.noise_from(3));
            }
            rotor.q = rotor.q * turn_by(angle);
            p.store(run, rotor);
        },
        NormalNoise<6>{{state, Purpose::rotation}, noisy ? 6 : 0});
}

void thermalize_spins(State& state, Group group, double kT) {
    state.revisions.raise(Source::velocities);
    const Rotors p(state, group);
    for_each_run(
        state, p.members,
        [=] HX_KERNEL(ParticleRun run) {
            LaneRotor rotor = p.load(run);
            stir(rotor, read(p.inertia, run), {}, kT, run.noise_from(0));
            p.store(run, rotor);
        },
        NormalNoise<3>{{state, Purpose::spin}});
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
    for_each_run(
        state, p.members,
        [=] HX_KERNEL(ParticleRun run) {
            const LaneVector own = run.look_up(heading, type);
            const QuaternionOf<Lane> q = read(p.orientation, run);
            LaneVector angle{Lane(0), Lane(0), Lane(spread) * run.noise[0]};
            if (!p.flat) {  // about a random axis across the heading
                const LaneVector across = cross(rotate(q, own), run.noise_from(1));
                angle = angle.z / sqrt(dot(across, across)) * across;
            }
            const auto turn = turn_by(where(Lane(0) < dot(own, own), angle, LaneVector{}));
            write(p.orientation, run, turn * q);
            write(p.angmom, run, turn * read(p.angmom, run));
        },
        NormalNoise<4>{{state, Purpose::active}, p.flat ? 1 : 4});
}

}  // namespace hx
