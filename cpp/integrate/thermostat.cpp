#include "integrate/thermostat.hpp"

namespace hx {

bool Thermostat::can_rescale(Heat heat) const {
    if (heat.kinetic_energy > 0 || target_ == 0 || heat.motion == Motion::rotation)
        return heat.kinetic_energy > 0;
    throw std::runtime_error(
        "The thermostat cannot rescale velocities that are all zero. "
        "Call state.thermalize_particle_momenta first.");
}

double Bussi::open(const State& state, Heat heat) {
    if (!can_rescale(heat)) return 1;
    // The paper's equation A7, as the length of a vector of one component along the old
    // velocities and the rest across them.
    RandomSequence random(state.random(Purpose::bussi), heat.stream);
    const double memory = tau > 0 ? std::exp(-state.dt / tau) : 0;
    const double noise = (1 - memory) * target_ / (2 * heat.kinetic_energy);
    const double along = std::sqrt(memory) + random.normal() * std::sqrt(noise);
    const double across2 = noise * 2 * random.gamma((heat.degrees_of_freedom - 1) / 2);
    // With no memory the sign would be a coin toss, which would reverse the motion every other
    // step. Either sign samples the same distribution.
    return std::sqrt(along * along + across2);
}

double Berendsen::open(const State& state, Heat heat) {
    if (!can_rescale(heat)) return 1;
    const double ratio = target_ * heat.degrees_of_freedom / (2 * heat.kinetic_energy);
    return std::sqrt(1 + std::fmin(state.dt / tau, 1) * (ratio - 1));
}

void MTTK::prepare(const State& state) {
    Thermostat::prepare(state);
    if (target_ > 0) return;
    throw std::invalid_argument(
        text("MTTK needs a positive kT, but it is 0 at step ", state.step, "."));
}

void MTTK::close(const State& state, Heat heat) {
    const double excess = 2 * heat.kinetic_energy / (heat.degrees_of_freedom * target_) - 1;
    bath(heat.motion)[0] += state.dt / 2 * excess / (tau * tau);
}

double MTTK::open(const State& state, Heat heat) {
    close(state, heat);  // the same half step
    auto& friction = bath(heat.motion);
    friction[1] += state.dt * friction[0];
    return closing_factor(state.dt, heat.motion);
}

void MTTK::thermalize(const State& state, double degrees_of_freedom, Motion motion) {
    if (degrees_of_freedom <= 0) return;
    RandomSequence random(state.random(Purpose::thermostat), motion == Motion::rotation ? 1 : 0);
    bath(motion)[0] = random.normal() / (tau * std::sqrt(degrees_of_freedom));
}

}  // namespace hx
