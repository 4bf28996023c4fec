// Thermostats that scale all velocities of a group by one factor.
#pragma once

#include "base/variant.hpp"
#include "state/state.hpp"

namespace hx {

/// Translation and rotation are thermostatted separately.
enum class Motion : std::uint8_t { translation, rotation };

/// What a thermostat sees of one kind of motion of a group.
struct Heat {
    double kinetic_energy, degrees_of_freedom;
    int stream;  // which stream of random numbers it draws from
    Motion motion = Motion::translation;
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
    virtual double closing_factor(double /*dt*/, Motion) const { return 1; }
    virtual void close(const State&, Heat) {}

  protected:
    /// Whether anything moves. Throws if translation is to be heated from a standstill.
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
    double closing_factor(double dt, Motion motion) const override {
        return std::exp(-(motion == Motion::rotation ? rotational : translational)[0] * dt / 2);
    }
    void close(const State& state, Heat heat) override;

    /// Draws xi from its equilibrium distribution.
    void thermalize(const State& state, double degrees_of_freedom, Motion motion);

  private:
    std::array<double, 2>& bath(Motion motion) {
        return motion == Motion::rotation ? rotational : translational;
    }
};

}  // namespace hx
