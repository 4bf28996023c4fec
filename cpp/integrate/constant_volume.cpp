#include "integrate/verlet.hpp"

namespace hx {

struct NoBath {
    HX_DEVICE double operator()(int, double, double, Vec3&) const { return 0; }
};

struct SpeedLimit {
    double most;

    HX_INLINE Vec3 operator()(Vec3 v) const {
        const double speed = norm(v);
        return speed > most ? most / speed * v : v;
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
    const auto result = total_here<1>(state, [=] HX_KERNEL(int i) -> Totals<1> {
        if (!p.members.contains(i)) return {};
        Vec3 kick = p.half_kick(i), v = p.velocity[i];
        if (closes) v = factor * (v + kick);
        p.velocity[i] = v = p.in_plane(v);
        const double ahead = opens ? p.distance2(i, p.position[i] + p.dt * p.in_plane(v + kick))
                                   : infinite_if_wrecked(v);
        return {{ahead, dot(v, v)}, {p.mass[i] * dot(v, v)}};
    });
    return tally_of(result);
}

double ConstantVolume::conclude(State& state, const Pass& pass, std::span<const double> sums) {
    if (!thermostat) return 0;
    const double factor = run_thermostat(state, pass, sums[0] / 2);
    if (!pass.opens) return 0;
    const Movers p(state, group, pass);
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        if (!p.members.contains(i)) return;
        Vec3 v = p.in_plane(factor * p.velocity[i] + p.half_kick(i));
        p.velocity[i] = v;
        p.drift(i, p.dt * v);
    });
    return std::fabs((factor - 1) * state.dt);
}

}  // namespace hx
