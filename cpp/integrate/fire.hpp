// The fast inertial relaxation engine (Bitzek et al., Phys. Rev. Lett. 97, 170201).
#pragma once

#include "integrate/method.hpp"

namespace hx {

class Fire {
  public:
    double longest_dt = 0, force_tolerance = 0, energy_tolerance = 0, spin_tolerance = 0;
    double dt_growth = 1, dt_cut = 1, first_alpha = 0, alpha_cut = 1;
    int steps_before_growth = 0, least_steps = 0;

    bool converged = false;
    double energy = 0;  // the potential energy, divided by the number of particles that move

    /// Starts the minimisation afresh at the next step.
    void reset() {
        converged = false;
        steps_ = -1;
        energy = 0;
    }

    /// What a checkpoint keeps.
    auto progress() { return std::tie(converged, energy, dt_, alpha_, steps_, steps_downhill_); }

    using Methods = std::span<const std::shared_ptr<Method>>;

    /// Sets the time step, and on the first step stops the particles.
    void begin_step(State& state, Methods methods);
    /// Steers the velocities downhill.
    void end_step(State& state, Methods methods, Span<const double> energies);

  private:
    double dt_ = 0, alpha_ = 0;
    std::int64_t steps_ = -1, steps_downhill_ = 0;
};

}  // namespace hx
