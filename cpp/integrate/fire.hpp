// The fast inertial relaxation engine (Bitzek et al., Phys. Rev. Lett. 97, 170201).
#pragma once

#include "integrate/method.hpp"

namespace hx {

class Fire {
  public:
    double longest_dt = 0, force_tolerance = 0, energy_tolerance = 0, spin_tolerance = 0;
    double dt_growth = 1, dt_cut = 1, first_alpha = 0, alpha_cut = 1;
    int steps_before_growth = 0, least_steps = 0;

    /// What a minimisation carries from one step to the next, and so what a checkpoint keeps.
    struct Progress {
        bool converged = false;
        double energy = 0;  // the potential energy, divided by the number of particles that move
        double dt = 0, alpha = 0;
        std::int64_t steps = -1;  // negative until the first step has stopped the particles
        std::int64_t steps_downhill = 0;
    };
    Progress progress;

    /// Starts the minimisation afresh at the next step.
    void reset() {
        progress.converged = false;
        progress.steps = -1;
        progress.energy = 0;
    }

    using Methods = std::span<const std::shared_ptr<Method>>;

    /// Sets the time step, and on the first step stops the particles.
    void begin_step(State& state, Methods methods);
    /// Steers the velocities downhill.
    void end_step(State& state, Methods methods, Span<const double> energies);
};

}  // namespace hx
