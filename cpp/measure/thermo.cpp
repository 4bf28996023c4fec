#include "measure/thermo.hpp"

#include "state/rotors.hpp"
#include "state/sums.hpp"

namespace hx {

KineticSums sum_kinetic(const State& state, Group group) {
    const Particles& p = state.particles;
    const Selection members = p.selection(group);
    const Span<const Vec3> velocity = p.velocity.span();
    const Span<const double> mass = p.mass.span();
    const auto s =
        total_everywhere<9>(state, "a sum of kinetic energy", [=] HX_KERNEL(int i) -> Totals<9> {
            if (!members.contains(i)) return {};
            const Vec3 momentum = mass[i] * velocity[i];
            const Symmetric<double> k = outer(momentum, velocity[i]);
            return {{}, {k.xx, k.xy, k.xz, k.yy, k.yz, k.zz, momentum.x, momentum.y, momentum.z}};
        });
    return {{s[0], s[1], s[2], s[3], s[4], s[5]}, {s[6], s[7], s[8]}};
}

RotationSums sum_rotation(State& state, Group first, Group second) {
    const Rotors p(state, first);
    const Selection also = state.particles.selection(second);
    const auto s =
        total_everywhere<2>(state, "a sum over rotors", [=] HX_KERNEL(int i) -> Totals<2> {
            if (!p.members.contains(i) || !also.contains(i)) return {};
            const Rotor rotor = p.load(i);
            const Vec3 axes = rotor.where_free({1, 1, 1});
            return {{}, {dot(axes, axes), rotor.kinetic_energy()}};
        });
    return {s[0], s[1]};
}

PotentialSums sum_potential(const State& state, Group group, const Observation& observed) {
    const Selection members = state.particles.selection(group);
    const Span<const double> energy = observed.energy.span();
    const Span<const Virial> virial = observed.virial.span();
    const auto s =
        total_everywhere<7>(state, "a sum of potential energy", [=] HX_KERNEL(int i) -> Totals<7> {
            if (!members.contains(i)) return {};
            const Virial w = virial[i];
            return {{}, {energy[i], w.xx, w.xy, w.xz, w.yy, w.yz, w.zz}};
        });
    return {s[0], {s[1], s[2], s[3], s[4], s[5], s[6]}};
}

HeatCurrent sum_heat_current(const State& state, Group group, const Observation& observed) {
    const Selection members = state.particles.selection(group);
    const Span<const Vec3> velocity = state.particles.velocity.span();
    const Span<const double> mass = state.particles.mass.span(), energy = observed.energy.span();
    const Span<const Virial> virial = observed.virial.span();
    const Span<const Tensor> excess = observed.flux_excess.span();
    const auto s = total_everywhere<7>(state, "a heat current", [=] HX_KERNEL(int i) -> Totals<7> {
        if (!members.contains(i)) return {};
        const Vec3 v = velocity[i], a = (Tensor::of(virial[i]) + excess[i]) * v;
        const double kinetic = mass[i] * dot(v, v) / 2;
        const Vec3 b = (kinetic + energy[i]) * v;
        return {{}, {a.x, a.y, a.z, b.x, b.y, b.z, kinetic}};
    });
    return {{s[0], s[1], s[2]}, {s[3], s[4], s[5]}, s[6]};
}

std::int64_t count_common(const State& state, Group first, Group second) {
    if (first.id == Group::everything && second.id == Group::everything)
        return state.total_particles;
    const Selection a = state.particles.selection(first), b = state.particles.selection(second);
    auto count = backend::reduce<Sums<1>>(state.particles.owned(), [=] HX_KERNEL(int i) {
        return Sums<1>{{a.contains(i) && b.contains(i) ? 1.0 : 0.0}};
    });
    state.ranks->reduce("a count of particles", {}, count.value);
    return static_cast<std::int64_t>(count.value[0]);
}

}  // namespace hx
