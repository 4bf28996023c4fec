#include "force/force.hpp"

namespace hx {

void contribute_nothing(const ForceOutput& out) {
    if (out.accumulate) return;
    backend::zero(out.force.data, out.force.size * sizeof(Vec3));
    backend::zero(out.energy.data, out.energy.size * sizeof(double));
    backend::zero(out.virial.data, out.virial.size * sizeof(Virial));
}

void compute_sum(Forces forces, const State& state, ForceOutput out) {
    if (!out.accumulate) backend::zero(out.torque.data, out.torque.size * sizeof(Vec3));
    if (!std::ranges::is_sorted(forces, {}, &Force::stage))
        std::ranges::stable_sort(forces, {}, &Force::stage);
    // One that can work while the halo travels goes first, on any ranks and back end alike.
    if (const auto first = std::ranges::find_if(forces, &Force::splits); first != forces.end())
        std::rotate(forces.begin(), first, first + 1);
    if (state.halo != nullptr && state.halo->on_await) {
        if (!forces.empty() && forces.front()->splits()) {
            out.portion = {state.halo->at_border(), true};
            forces.front()->compute(state, out);
            out.portion.interior = false;
        }
        state.halo->await();
    }
    for (const auto& force : forces) force->begin(state, out);
    for (auto first = forces.begin(), end = first; first != forces.end(); first = end) {
        const PairList* list = (*first)->looped_list();
        const auto same_list = [&](const auto& force) { return force->looped_list() == list; };
        end =
            list == nullptr ? first + 1 : std::stable_partition(first + 1, forces.end(), same_list);
        const auto compute_all = [&] {
            for (const auto& force : std::span(first, end)) {
                force->compute(state, out);
                out.accumulate = true;
                out.portion = {};
            }
        };
        end - first > 1 ? list->share_passes(compute_all) : compute_all();
    }
    if (forces.empty()) contribute_nothing(out);
}

void Observation::make(const Forces& forces, const State& state, Observed wanted) {
    const bool is_covered = wanted == observed_ || wanted == Observed::energies;
    if (results_.current(state.revisions) && forces == forces_ && is_covered) return;
    results_.discard();
    const int n = state.particles.owned();
    const int with_force = wanted == Observed::forces_and_torques ? n : 0;
    flux_excess.assign_zeros(wanted == Observed::heat_flux ? n : 0);
    compute_sum(forces, state,
                {.force = force.overwrite(with_force),
                 .energy = energy.overwrite(n),
                 .virial = virial.overwrite(n),
                 .torque = torque.overwrite(with_force),
                 .observing = true,
                 .flux_excess = flux_excess.span()});
    forces_ = forces;
    observed_ = wanted;
    results_.renew(state.revisions);
}

}  // namespace hx
