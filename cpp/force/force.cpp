#include "force/force.hpp"

namespace hx {

void contribute_nothing(const ForceOutput& out) {
    if (out.accumulate) return;
    backend::zero(out.force.data, out.force.size * sizeof(Vec3));
    backend::zero(out.energy.data, out.energy.size * sizeof(double));
    backend::zero(out.virial.data, out.virial.size * sizeof(Virial));
}

void compute_sum(const Forces& forces, const State& state, ForceOutput out) {
    backend::zero(out.torque.data, out.torque.size * sizeof(Vec3));
    for (const auto& force : forces) {
        force->compute(state, out);
        out.accumulate = true;
    }
    if (forces.empty()) contribute_nothing(out);
}

void Observation::make(const Forces& forces, const State& state, bool with_force) {
    if (current_ && forces == source_ && (has_force_ || !with_force)) return;
    current_ = false;
    const int n = state.particles.owned();
    compute_sum(forces, state,
                {force.overwrite(with_force ? n : 0), energy.overwrite(n), virial.overwrite(n),
                 torque.overwrite(with_force ? n : 0)});
    source_ = forces;
    has_force_ = with_force;
    current_ = true;
}

}  // namespace hx
