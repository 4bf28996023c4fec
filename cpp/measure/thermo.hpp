// Sums over a group of particles, on all ranks.
#pragma once

#include "force/force.hpp"

namespace hx {

struct KineticSums {
    Symmetric<double> tensor;  // of m v v
    Vec3 momentum;
};
KineticSums sum_kinetic(const State& state, Group group);

struct RotationSums {
    double degrees_of_freedom, kinetic_energy;
};
/// Sums over the particles that are in both groups.
RotationSums sum_rotation(State& state, Group first, Group second);

struct PotentialSums {
    double energy;
    Virial virial;
};
PotentialSums sum_potential(const State& state, Group group, const Observation& observed);

struct HeatCurrent {
    Vec3 potential, convective;
    double kinetic_energy;
};
/// The observation must have been made with Observed::heat_flux.
HeatCurrent sum_heat_current(const State& state, Group group, const Observation& observed);

/// The number of particles that are in both groups.
std::int64_t count_common(const State& state, Group first, Group second);

}  // namespace hx
