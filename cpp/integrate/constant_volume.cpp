#include "integrate/verlet.hpp"

namespace hx {

struct NoBath {
    template <class T>
    HX_DEVICE T operator()(ParticleRun, T, Vector3<T>&) const {
        return T(0);
    }
};

struct SpeedLimit {
    double most;

    template <class T>
    HX_INLINE Vector3<T> operator()(Vector3<T> v) const {
        const T speed = sqrt(dot(v, v));
        return where(T(most) < speed, T(most) / speed, T(1)) * v;
    }
};

void ConstantVolume::prepare(const State& state, const Pass& pass) {
    Thermostatted::prepare(state, pass);
    if (!cap || !pass.opens) return;
    cap_now_ = cap->at(state.step);
    if (cap_now_ >= 0) return;
    throw std::invalid_argument(
        text("maximum_displacement is ", cap_now_, " at step ", state.step, "."));
}

void ConstantVolume::advance(State& state, const Pass& pass) {
    if (!thermostat) {
        const SpeedLimit limit{cap_now_ / std::fabs(state.dt)};
        return cap ? verlet_pass(state, *this, pass, NoBath{}, limit)
                   : verlet_pass(state, *this, pass, NoBath{}, Unlimited{});
    }
    const Movers p(state, group, pass);
    const bool closes = pass.closes, opens = pass.opens;
    const Factor factor = closing_factor(state, pass);
    total_of_runs(
        state, p.members,
        [=] HX_KERNEL(ParticleRun run) -> RunTotals<> {
            using T = ParticleRun::T;
            Vector3<T> kick = p.half_kick(run), v = read(p.velocity, run);
            if (closes) v = T(factor()) * (v + kick);
            write(p.velocity, run, v = p.in_plane(v));
            const T ahead =
                opens ? p.distance2(run, read(p.position, run) + T(p.dt) * p.in_plane(v + kick))
                      : infinite_if_wrecked(v);
            return {{ahead, dot(v, v)}, {read(p.mass, run) * dot(v, v)}};
        },
        BeginTally{tally, {}});
}

void ConstantVolume::conclude(State& state, const Pass& pass) {
    const Factor factor = run_thermostat(state, pass);
    if (!thermostat || !pass.opens) return;
    const Stall* stall = &tally->travel.stall;
    const Movers p(state, group, pass);
    for_each_run(state, p.members, [=] HX_KERNEL(ParticleRun run) {
        using T = ParticleRun::T;
        if (*stall != Stall::none) return;
        Vector3<T> v = p.in_plane(T(factor()) * read(p.velocity, run) + p.half_kick(run));
        write(p.velocity, run, v);
        p.drift(run, T(p.dt) * v);
    });
}

}  // namespace hx
