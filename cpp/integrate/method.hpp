// Integration methods. Each moves one group of particles.
#pragma once

#include "base/variant.hpp"
#include "state/state.hpp"

namespace hx {

/// One pass over the particles. A time step is kick, drift, force, kick; its last kick is put off
/// so that it can share a pass with the first kick and the drift of the next.
struct Pass {
    double dt;
    bool closes;  // the last step, with its second half kick
    bool opens;   // the next, with its first half kick and its drift
    Span<const Vec3> anchors;
};

class Method {
  public:
    virtual ~Method() = default;

    Group group;

    /// Whether a step must be closed before `prepare` can plan the next.
    virtual bool reads_velocities() const { return false; }

    /// Does all that can fail, such as calling the user's variants, before any particle moves.
    /// `index` tells the integrator's methods apart in random streams.
    virtual void prepare(State& state, const Pass& pass, int index) = 0;

    /// Returns the largest squared distance from an anchor, or infinity for a wrecked particle.
    virtual double advance(State& state, const Pass& pass) = 0;
};

/// Rescales all velocities at the start of each step.
class Thermostat {
  public:
    virtual ~Thermostat() = default;

    std::shared_ptr<variant::Variant> kT;

    struct Heat {
        double kinetic_energy, degrees_of_freedom;
    };
    virtual double velocity_factor(const State& state, Heat heat, double dt, int index) = 0;
};

/// Stochastic velocity rescaling (Bussi, Donadio and Parrinello, J. Chem. Phys. 126, 014101).
class Bussi final : public Thermostat {
  public:
    double tau = 0;
    double velocity_factor(const State& state, Heat heat, double dt, int index) override;
};

/// Velocity Verlet.
class ConstantVolume final : public Method {
  public:
    std::shared_ptr<Thermostat> thermostat;
    double degrees_of_freedom = 0;

    bool reads_velocities() const override { return thermostat != nullptr; }
    void prepare(State& state, const Pass& pass, int index) override;
    double advance(State& state, const Pass& pass) override;

  private:
    double factor_ = 1, twice_kinetic_energy_ = 0;
};

/// Velocity Verlet between two half steps of friction and noise (Bussi and Parrinello, Phys. Rev.
/// E 75, 056707). Positions and velocities are its whole state.
class Langevin final : public Method {
  public:
    std::shared_ptr<variant::Variant> kT;
    Array<double> gamma;  // by type
    bool tally = false;
    double heat = 0;  // that this rank's particles have given to the bath

    void prepare(State& state, const Pass& pass, int index) override;
    double advance(State& state, const Pass& pass) override;

  private:
    double kT_now_ = 0;
};

/// Draws the group's velocities from Maxwell's distribution, and removes its net momentum.
void thermalize(State& state, Group group, double kT);

}  // namespace hx
