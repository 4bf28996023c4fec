// Thermostats that scale all velocities of a group by one factor, which they find on the device.
#pragma once

#include "base/variant.hpp"
#include "integrate/tally.hpp"

namespace hx {

/// Translation and rotation are thermostatted separately.
enum class Motion : std::uint8_t { translation, rotation };

/// A number that an earlier kernel has left on the device, or else 1.
struct Factor {
    const double* at = nullptr;

    HX_DEVICE double operator()() const { return at != nullptr ? *at : 1; }
};

/// What a thermostat sees of one kind of motion of a group, between two steps.
struct Heat {
    Tally* tally;
    const ExactSum* sum;  // in that
    double energy_per_sum;
    double degrees_of_freedom;
    int stream;  // which stream of random numbers it draws from
    Motion motion;
    bool closes, opens;  // as of the Pass
};

/// A step is: scale, kick, drift, force, kick, scale by `closing_factor`. The end of one step and
/// the start of the next see the same kinetic energy, so one sum serves them.
class Thermostat {
  public:
    virtual ~Thermostat() = default;

    std::shared_ptr<variant::Variant> kT;
    double tau = 0;

    virtual void prepare(const State& state, bool /*opens*/) {
        target_ = temperature_at(*kT, state.step);
    }
    virtual Factor closing_factor(double /*dt*/, Motion) { return {}; }
    /// Leaves the factor for the start of the next step in the tally.
    virtual void act(const State& state, const Heat& heat) = 0;

    /// Whether it cannot go on if nothing moves.
    virtual bool needs_motion() const { return target_ != 0; }

  protected:
    double target_ = 0;
};

/// Stochastic velocity rescaling (Bussi, Donadio and Parrinello, J. Chem. Phys. 126, 014101).
class Bussi final : public Thermostat {
  public:
    void act(const State& state, const Heat& heat) override;
};

/// Berendsen et al., J. Chem. Phys. 81, 3684.
class Berendsen final : public Thermostat {
  public:
    void act(const State& state, const Heat& heat) override;
};

/// Nosé and Hoover's: d xi / dt = (T / T0 - 1) / tau^2, and d eta / dt = xi.
class MTTK final : public Thermostat {
  public:
    using Bath = std::array<double, 2>;  // xi and eta

    MTTK() { bath(Motion::translation) = bath(Motion::rotation) = {}; }

    /// Kernels advance these in a mailbox, which the host may use between steps.
    Bath& bath(Motion motion) const {
        return static_cast<Bath*>(baths_.get())[static_cast<int>(motion)];
    }

    void prepare(const State& state, bool opens) override;
    Factor closing_factor(double dt, Motion motion) override;
    void act(const State& state, const Heat& heat) override;
    bool needs_motion() const override { return false; }

    /// Draws xi from its equilibrium distribution.
    void thermalize(const State& state, double degrees_of_freedom, Motion motion);

  private:
    std::shared_ptr<void> baths_ = backend::allocate_mailbox(2 * sizeof(Bath));
    Array<double> closing_;  // by Motion
};

}  // namespace hx
