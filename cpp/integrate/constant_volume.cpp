#include "base/errors.hpp"
#include "integrate/verlet.hpp"

namespace hx {

/// Scales velocities, and reports twice the kinetic energy that they had.
struct Rescaling {
    double factor;

    HX_DEVICE double operator()(int, double mass, double, Vec3& v) const {
        const double twice_kinetic = mass * dot(v, v);
        v = factor * v;
        return twice_kinetic;
    }
};

struct NoBath {
    HX_DEVICE double operator()(int, double, double, Vec3&) const { return 0; }
};

double temperature_at(const variant::Variant& kT, std::uint64_t step) {
    const double value = kT.at(step);
    if (!(value >= 0 && value < infinity)) {
        throw std::invalid_argument(
            text("kT is ", value, " at step ", step, ". It must be finite and not negative."));
    }
    return value;
}

double Bussi::velocity_factor(const State& state, Heat heat, double dt, int index) {
    const double target = temperature_at(*kT, state.step);
    // A wrecked particle is left for the step to find and name.
    if (heat.degrees_of_freedom <= 0 || !(heat.kinetic_energy < infinity)) return 1;
    if (heat.kinetic_energy == 0) {
        if (target == 0) return 1;
        throw std::runtime_error(
            "The Bussi thermostat cannot rescale velocities that are all zero. "
            "Call state.thermalize_particle_momenta first.");
    }
    // The paper's equation A7, as the length of a vector of one component along the old
    // velocities and the rest across them.
    RandomSequence random(state.random(Purpose::bussi), index);
    const double memory = tau > 0 ? std::exp(-dt / tau) : 0;
    const double noise = (1 - memory) * target / (2 * heat.kinetic_energy);
    const double along = std::sqrt(memory) + random.normal() * std::sqrt(noise);
    const double across2 = noise * 2 * random.gamma((heat.degrees_of_freedom - 1) / 2);
    // With no memory the sign would be a coin toss, which would reverse the motion every other
    // step. Either sign samples the same distribution.
    return std::sqrt(along * along + across2);
}

void ConstantVolume::prepare(State& state, const Pass& pass, int index) {
    if (!thermostat || !pass.opens) return;
    // If the integrator has just closed a step, that pass has summed the kinetic energy.
    if (!pass.closes) advance(state, {pass.dt, false, false, {}});
    double kinetic_energy = twice_kinetic_energy_ / 2;
    state.ranks->reduce("a thermostat", {}, {&kinetic_energy, 1});
    factor_ =
        thermostat->velocity_factor(state, {kinetic_energy, degrees_of_freedom}, pass.dt, index);
}

double ConstantVolume::advance(State& state, const Pass& pass) {
    if (!thermostat) return verlet_pass(state, group, pass, NoBath{}).displacement2;
    const PassResult result = verlet_pass(state, group, pass, Rescaling{pass.opens ? factor_ : 1});
    twice_kinetic_energy_ = result.sum;
    return result.displacement2;
}

}  // namespace hx
