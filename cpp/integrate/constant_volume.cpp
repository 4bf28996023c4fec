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

Tally ConstantVolume::advance(State& state, const Pass& pass) {
    if (!thermostat) {
        const SpeedLimit limit{cap_now_ / std::fabs(state.dt)};
        const Totals<1> result = cap ? verlet_pass(state, group, pass, NoBath{}, limit)
                                     : verlet_pass(state, group, pass, NoBath{}, Unlimited{});
        return {result.largest[0]};
    }
    const Movers p(state, group, pass);
    const bool closes = pass.closes, opens = pass.opens;
    const double factor = closing_factor(state);
    const auto result =
        total_of_runs(state, p.members, [=] HX_KERNEL(ParticleRun run) -> RunTotals<> {
            using T = ParticleRun::T;
            Vector3<T> kick = p.half_kick(run), v = read(p.velocity, run);
            if (closes) v = T(factor) * (v + kick);
            write(p.velocity, run, v = p.in_plane(v));
            const T ahead =
                opens ? p.distance2(run, read(p.position, run) + T(p.dt) * p.in_plane(v + kick))
                      : infinite_if_wrecked(v);
            return {{ahead, dot(v, v)}, {read(p.mass, run) * dot(v, v)}};
        });
    return tally_of(result);
}

double ConstantVolume::conclude(State& state, const Pass& pass, std::span<const double> sums) {
    if (!thermostat) return 0;
    const double factor = run_thermostat(state, pass, sums[0] / 2);
    if (!pass.opens) return 0;
    const Movers p(state, group, pass);
    for_each_run(state, p.members, [=] HX_KERNEL(ParticleRun run) {
        using T = ParticleRun::T;
        Vector3<T> v = p.in_plane(T(factor) * read(p.velocity, run) + p.half_kick(run));
        write(p.velocity, run, v);
        p.drift(run, T(p.dt) * v);
    });
    return std::fabs((factor - 1) * state.dt);
}

}  // namespace hx
