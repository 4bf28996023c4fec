#include "force/splitting.hpp"

#include "primitives.hpp"

namespace hx {

void scale_output(const ForceOutput& out, int particles, double factor) {
    if (factor == 1) return;
    backend::for_each(particles, [=] HX_KERNEL(int i) {
        if (!out.force.empty()) out.force[i] = factor * out.force[i];
        if (!out.torque.empty()) out.torque[i] = factor * out.torque[i];
        if (out.observed()) out.virial[i] = factor * out.virial[i];
    });
}

void Splitting::compute(const Forces& net, const State& state, ForceOutput out) const {
    if (substeps == 1) return compute_sum(net, state, out);
    const auto weight = [&](int period) { return state.substep % period == 0 ? period : 0; };
    std::map<int, Forces, std::greater<>> by_weight;
    for (const auto& force : net) {
        if (std::ranges::count(inner, force, [](const auto& each) { return each.first; }) == 0)
            by_weight[weight(substeps)].push_back(force);
    }
    for (const auto& [force, period] : inner) {
        const int taken_back = std::ranges::count(net, force) == 0 ? weight(substeps) : 0;
        by_weight[weight(period) - taken_back].push_back(force);
    }
    by_weight.erase(0);
    by_weight.try_emplace(1);
    const double elapsed = out.elapsed;
    double unit = 1;  // of the sum so far
    for (const auto& [next, forces] : by_weight) {
        if (out.accumulate) scale_output(out, state.particles.owned(), unit / next);
        out.elapsed = std::abs(next) * elapsed;
        compute_sum(forces, state, out);
        out.accumulate = true;
        unit = next;
    }
    scale_output(out, state.particles.owned(), unit);
}

}  // namespace hx
