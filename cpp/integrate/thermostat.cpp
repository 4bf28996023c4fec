#include "integrate/thermostat.hpp"

#include "primitives.hpp"

namespace hx {

/// The kernel that leaves factor_for(kinetic energy) in the tally.
template <class FactorFor>
struct FindScaling {
    Heat heat;
    double dt;
    bool needs_motion;
    FactorFor factor_for;

    HX_DEVICE void operator()() const {
        const double energy = heat.energy_per_sum * heat.sum->value();
        // If a particle has blown up, do nothing, so that the step can find and name it.
        const bool acts = heat.degrees_of_freedom > 0 && energy < infinity;
        const double factor = acts ? factor_for(energy) : 1;
        heat.tally->scaling[static_cast<int>(heat.motion)] = factor;
        if (heat.motion == Motion::rotation || !heat.opens) return;
        heat.tally->travel.overshoot = std::fabs((factor - 1) * dt);
        if (acts && needs_motion && !(energy > 0))
            heat.tally->travel.stall = Stall::nothing_to_rescale;
    }
};

template <class FactorFor>
void find_scaling(const State& state, const Heat& heat, bool needs_motion,
                  const FactorFor& factor_for) {
    backend::once(FindScaling<FactorFor>{heat, state.dt, needs_motion, factor_for});
}

void Bussi::act(const State& state, const Heat& heat) {
    if (!heat.opens) return;
    // The paper's equation A7, as the length of a vector of one component along the old
    // velocities and the rest across them. The draws do not depend on the particles.
    RandomSequence random(state.random(Purpose::bussi), heat.stream);
    const double normal = random.normal(), gamma = random.gamma((heat.degrees_of_freedom - 1) / 2);
    const double memory = tau > 0 ? std::exp(-state.dt / tau) : 0, target = target_;
    find_scaling(state, heat, needs_motion(), [=] HX_KERNEL(double energy) -> double {
        if (!(energy > 0)) return 1;
        const double noise = (1 - memory) * target / (2 * energy);
        const double along = std::sqrt(memory) + normal * std::sqrt(noise);
        // With no memory the sign would be a coin toss, which would reverse the motion every other
        // step. Either sign samples the same distribution.
        return std::sqrt(along * along + noise * 2 * gamma);
    });
}

void Berendsen::act(const State& state, const Heat& heat) {
    if (!heat.opens) return;
    const double wanted = target_ * heat.degrees_of_freedom, rate = std::fmin(state.dt / tau, 1);
    find_scaling(state, heat, needs_motion(), [=] HX_KERNEL(double energy) -> double {
        return energy > 0 ? std::sqrt(1 + rate * (wanted / (2 * energy) - 1)) : 1;
    });
}

void MTTK::prepare(const State& state, bool opens) {
    Thermostat::prepare(state, opens);
    // The last step can still be closed, so that the user may read the state and set another kT.
    if (target_ > 0 || !opens) return;
    throw std::invalid_argument(
        text("MTTK needs a positive kT, but it is 0 at step ", state.step, "."));
}

Factor MTTK::closing_factor(double dt, Motion motion) {
    closing_.resize(2);
    double* factor = closing_.span().data + static_cast<int>(motion);
    const double* xi = bath(motion).data();
    backend::once([=] HX_KERNEL() { *factor = std::exp(-*xi * dt / 2); });
    return {factor};
}

void MTTK::act(const State& state, const Heat& heat) {
    if (target_ == 0) return;
    double* kept = bath(heat.motion).data();
    const double wanted = heat.degrees_of_freedom * target_, dt = state.dt, inertia = tau * tau;
    const int half_steps = (heat.closes ? 1 : 0) + (heat.opens ? 1 : 0);
    const bool opens = heat.opens;
    find_scaling(state, heat, false, [=] HX_KERNEL(double energy) -> double {
        double xi = kept[0];
        for (int k = 0; k < half_steps; ++k) xi += dt / 2 * (2 * energy / wanted - 1) / inertia;
        kept[0] = xi;
        if (!opens) return 1;
        kept[1] += dt * xi;
        return std::exp(-xi * dt / 2);
    });
}

void MTTK::thermalize(const State& state, double degrees_of_freedom,
                      Motion motion) {  // NOLINT(*-const)
    if (degrees_of_freedom <= 0) return;
    RandomSequence random(state.random(Purpose::thermostat), motion == Motion::rotation ? 1 : 0);
    bath(motion)[0] = random.normal() / (tau * std::sqrt(degrees_of_freedom));
}

}  // namespace hx
