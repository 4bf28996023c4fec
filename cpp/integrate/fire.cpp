#include "integrate/fire.hpp"

#include "integrate/verlet.hpp"
#include "state/rotors.hpp"

namespace hx {

/// v = keep v + steer F
void mix_velocities(State& state, Fire::Methods methods, double keep, double steer) {
    for (const auto& method : methods) {
        if (keep == 0) method->halt();
        const Movers p(state, method->group, {});
        backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
            if (p.members.contains(i))
                p.velocity[i] = p.in_plane(keep * p.velocity[i] + steer * p.force[i]);
        });
    }
}

/// The same for angular momenta and torques.
void mix_spins(State& state, Fire::Methods methods, double keep, double steer) {
    for (const auto& method : methods) {
        if (method->rotational_freedom <= 0) continue;
        const Rotors p(state, method->group);
        backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
            if (!p.members.contains(i)) return;
            Rotor rotor = p.load(i);
            rotor.L = keep * rotor.L + steer * p.body_torque(i, rotor);
            p.store(i, rotor);
        });
    }
}

/// Returns four sums over all rotors: of the torques' power, of their squares, of the squared
/// angular momenta, and of the degrees of freedom.
std::array<double, 4> sum_spins(State& state, Fire::Methods methods) {
    std::array<double, 4> sums{};
    for (const auto& method : methods) {
        if (method->rotational_freedom <= 0) continue;
        const Rotors p(state, method->group);
        const auto part =
            total_everywhere<3>(state, "a step of FIRE", [=] HX_KERNEL(int i) -> Totals<3> {
                if (!p.members.contains(i)) return {};
                const Rotor rotor = p.load(i);
                const Vec3 torque = p.body_torque(i, rotor);
                return {{},
                        {dot(torque, rotor.angular_velocity()), dot(torque, torque),
                         dot(rotor.L, rotor.L)}};
            });
        sums = {sums[0] + part[0], sums[1] + part[1], sums[2] + part[2],
                sums[3] + method->rotational_freedom};
    }
    return sums;
}

void Fire::begin_step(State& state, Methods methods) {
    if (progress.steps < 0) {
        progress.steps = progress.steps_downhill = 0;
        progress.alpha = first_alpha;
        progress.dt = longest_dt / 10;
        mix_velocities(state, methods, 0, 0);
        mix_spins(state, methods, 0, 0);
    }
    state.dt = progress.dt = std::min(progress.dt, longest_dt);
}

void Fire::end_step(State& state, Methods methods, Span<const double> energies) {
    std::array<double, 5> sums{};
    for (const auto& method : methods) {
        const Movers p(state, method->group, {});
        const auto part =
            total_everywhere<5>(state, "a step of FIRE", [=] HX_KERNEL(int i) -> Totals<5> {
                if (!p.members.contains(i)) return {};
                const Vec3 f = p.in_plane(p.force[i]), v = p.velocity[i];
                return {{}, {dot(f, v), dot(f, f), dot(v, v), energies[i], 1}};
            });
        std::ranges::transform(sums, part, sums.begin(), std::plus{});
        sums[0] += method->own_power();
    }
    const auto [power, force2, speed2, total, movers] = sums;
    const auto [turning_power, torque2, spin2, axes] = sum_spins(state, methods);
    const double count = std::max(movers, 1.0);
    const double change = std::fabs(total / count - progress.energy);
    progress.energy = total / count;
    progress.converged = std::sqrt(force2 / (count * state.box.dimensions())) < force_tolerance &&
                         (axes == 0 || (std::sqrt(spin2 / axes) < spin_tolerance &&
                                        std::sqrt(torque2 / axes) < force_tolerance)) &&
                         change < energy_tolerance && progress.steps >= std::max(least_steps, 1);
    ++progress.steps;
    if (progress.converged) return;
    if (power + turning_power < 0) {
        mix_velocities(state, methods, 0, 0);
        mix_spins(state, methods, 0, 0);
        progress.dt *= dt_cut;
        progress.alpha = first_alpha;
        progress.steps_downhill = 0;
        return;
    }
    mix_velocities(state, methods, 1 - progress.alpha,
                   force2 > 0 ? progress.alpha * std::sqrt(speed2 / force2) : 0);
    mix_spins(state, methods, 1 - progress.alpha,
              torque2 > 0 ? progress.alpha * std::sqrt(spin2 / torque2) : 0);
    if (++progress.steps_downhill <= steps_before_growth) return;
    progress.dt *= dt_growth;
    progress.alpha *= alpha_cut;
}

}  // namespace hx
