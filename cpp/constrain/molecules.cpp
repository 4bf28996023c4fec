#include "constrain/molecules.hpp"

#include "constrain/distances.hpp"
#include "primitives.hpp"

namespace hx {

std::int64_t scale_molecules(State& state, const std::array<double, 6>& parameters,
                             const Constraints& constraints) {
    Span<const int> cluster_leader;
    for (const auto& constraint : constraints) {
        auto* distances = dynamic_cast<Distances*>(constraint.get());
        if (distances == nullptr || !distances->classify(state)) continue;
        if (distances->has_networks()) {
            throw std::invalid_argument(
                "The box cannot be scaled around chains of constraints. Use ConstantPressure.");
        }
        cluster_leader = distances->leaders();
    }
    const int n = state.particles.owned();
    Array<double> masses;
    Array<int> leaders;
    Array<Vec3> offsets;
    const Span<const double> mass = state.with_ghosts<double>(state.particles.mass.span(), masses);
    const Terms<2> bonds = state.topology.terms<2>(group_kind::bond);
    const bool bonded = state.topology.has(group_kind::bond);
    const Span<int> own = leaders.overwrite(n);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        int found = cluster_leader.empty() ? -1 : cluster_leader[i];
        for (int k = bonded ? bonds.first[i] : 0; bonded && found < 0 && k < bonds.first[i + 1];
             ++k) {
            const int j = bonds.term[k].member[bonds.term[k].place == 0 ? 1 : 0];
            if (mass[j] > 2 * mass[i]) found = j;
        }
        own[i] = found == i ? -1 : found;
    });
    state.spread(leaders);

    const Box old_box = state.box;
    const Span<const int> leader = leaders.span();
    const Span<Vec3> position = state.particles.position.span(), offset = offsets.overwrite(n);
    auto count = backend::reduce<Sums<1>>(n, [=] HX_KERNEL(int i) {
        const bool follows = leader[i] >= 0 && leader[leader[i]] < 0;
        offset[i] = follows ? old_box.shortest(position[i] - position[leader[i]]) : Vec3{};
        return Sums<1>{{follows || mass[i] == 0 ? 0.0 : 1.0}};
    });
    state.ranks->reduce("a change of the box", {}, count.value);
    state.set_box(parameters);
    const BoxChange change{old_box, state.box, state.box.matrix() * old_box.matrix().inverse()};
    backend::for_each(n, [=] HX_KERNEL(int i) {
        position[i] = change(position[i] - offset[i], true) + change.to.snap(offset[i]);
    });
    return static_cast<std::int64_t>(count.value[0]);
}

}  // namespace hx
