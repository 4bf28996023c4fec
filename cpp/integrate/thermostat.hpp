// Thermostats that scale all velocities of a group by one factor.
#pragma once

#include "base/variant.hpp"
#include "state/state.hpp"

namespace hx {

struct Heat {
    double kinetic_energy, degrees_of_freedom;
    int stream;  // of random numbers
    bool rotational = false;
};

/// A step is: `open`, scale, kick, drift, force, kick, scale by `closing_factor`, `close`. Both
/// calls see the kinetic energy between two steps, so one sum serves them.
class Thermostat {
  public:
    virtual ~Thermostat() = default;

    std::shared_ptr<variant::Variant> kT;
    double tau = 0;

    virtual void prepare(const State& state) { target_ = temperature_at(*kT, state.step); }
    virtual double open(const State& state, Heat heat) = 0;
    virtual double closing_factor(double /*dt*/, bool /*rotational*/) const { return 1; }
    virtual void close(const State&, Heat) {}

  protected:
    /// Whether there is anything to rescale. Throws if there should be.
    bool can_rescale(Heat heat) const;

    double target_ = 0;
};

/// Stochastic velocity rescaling (Bussi, Donadio and Parrinello, J. Chem. Phys. 126, 014101).
class Bussi final : public Thermostat {
  public:
    double open(const State& state, Heat heat) override;
};

/// Berendsen et al., J. Chem. Phys. 81, 3684.
class Berendsen final : public Thermostat {
  public:
    double open(const State& state, Heat heat) override;
};

/// Nosé and Hoover's: d xi / dt = (T / T0 - 1) / tau^2, and d eta / dt = xi.
class MTTK final : public Thermostat {
  public:
    std::array<double, 2> translational{}, rotational{};  // xi and eta

    void prepare(const State& state) override;
    double open(const State& state, Heat heat) override;
    double closing_factor(double dt, bool turning) const override {
        return std::exp(-(turning ? rotational : translational)[0] * dt / 2);
    }
    void close(const State& state, Heat heat) override;

    void thermalize(const State& state, double degrees_of_freedom, bool turning);
};

}  // namespace hx
