// Integration methods. Each moves one group of particles.
#pragma once

#include "base/variant.hpp"
#include "integrate/thermostat.hpp"

namespace hx {

/// One pass over the particles. A time step is kick, drift, force, kick; its last kick is put off
/// so that it can share a pass with the first kick and the drift of the next.
struct Pass {
    bool closes;               // whether it ends the last step, with its second half kick
    bool opens;                // whether it begins the next, with its first half kick and its drift
    Span<const Vec3> anchors;  // where the particles were when the lists were built
    /// The net force's virial by particle. It is empty unless a method `needs_virial`.
    Span<const Virial> virial;
    Virial tail_virial;  // the part that belongs to no particle, times the volume
    Watch watch{};
};

class Method {
  public:
    virtual ~Method() = default;

    Group group;
    /// Tells an integrator's methods apart in random streams.
    int index = 0;
    /// Where its passes leave what they find.
    Tally* tally = nullptr;

    /// The group's degrees of freedom of rotation, or 0 if the method does not turn its particles.
    double rotational_freedom = 0;

    virtual bool needs_virial() const { return false; }
    /// Whether it also matters which particles the virial belongs to.
    virtual bool needs_each_virial() const { return false; }
    /// How many of its tally's sums it needs over all ranks between two steps.
    virtual int sums() const { return 0; }
    bool needs_sums() const { return sums() > 0; }
    /// Whether the host must see its tally in every step.
    virtual bool needs_host() const { return false; }
    /// Whether one of its variants is the user's own, which may read the simulation.
    virtual bool scripted() const = 0;
    bool queueable() const { return !needs_host() && !scripted(); }

    /// Calls the user's variants, which may fail, before any particle moves.
    virtual void prepare(const State&, const Pass&) {}

    /// Begins the tally. A method that needs sums only closes the last step here, and predicts the
    /// displacements of the next.
    virtual void advance(State& state, const Pass& pass) = 0;
    /// Such a method opens the next step here, once its tally has the sums over all ranks.
    virtual void conclude(State&, const Pass&) {}

    /// `advance` and `conclude` for rotation. `turn` tallies the kinetic energy of rotation at the
    /// moment between the two steps.
    virtual void turn(State& state, const Pass& pass) = 0;
    virtual void conclude_turn(State&, const Pass&) {}

    /// A method that needs the host gets this rank's tally.
    virtual void read_own_tally(const Tally&) {}

    /// Whether it leaves noise in the velocities between steps, which constraints must remove.
    virtual bool stirs() const { return false; }
    /// Adds the rate at which it deforms the box to a sum on the device.
    virtual void add_strain_rate(const State&, Triangular* /*sum*/) const {}

    // A minimiser treats the method's own degrees of freedom, such as a piston, as it does
    // particles: it sums force times velocity, and stops them when that is negative.
    virtual double own_power() const { return 0; }
    virtual void halt() {}
};

class Thermostatted : public Method {
  public:
    std::shared_ptr<Thermostat> thermostat;
    double degrees_of_freedom = 0;

    int sums() const override { return thermostat ? 1 : 0; }
    bool scripted() const override { return thermostat && thermostat->kT->scripted(); }

    void prepare(const State& state, const Pass& pass) override {
        if (thermostat) thermostat->prepare(state, pass.opens);
    }
    void turn(State& state, const Pass& pass) override;
    void conclude_turn(State& state, const Pass& pass) override;

  protected:
    Factor closing_factor(const State& state, const Pass& pass,
                          Motion motion = Motion::translation) const {
        return thermostat && pass.closes ? thermostat->closing_factor(state.dt, motion) : Factor{};
    }
    /// Returns the factor by which velocities are scaled at the start of the next step. For
    /// translation, the tally's last sum must be twice the kinetic energy.
    Factor run_thermostat(const State& state, const Pass& pass,
                          Motion motion = Motion::translation) const {
        if (!thermostat) return {};
        const bool turning = motion == Motion::rotation;
        thermostat->act(
            state, {tally, turning ? &tally->turning : &tally->sums[sums() - 1], turning ? 1 : 0.5,
                    turning ? rotational_freedom : degrees_of_freedom, turning ? ~index : index,
                    motion, pass.closes, pass.opens});
        return {&tally->scaling[static_cast<int>(motion)]};
    }
};

/// Velocity Verlet.
class ConstantVolume final : public Thermostatted {
  public:
    /// Limits the displacement in one step, if there is no thermostat.
    std::shared_ptr<variant::Variant> cap;

    bool scripted() const override { return Thermostatted::scripted() || (cap && cap->scripted()); }
    void prepare(const State& state, const Pass& pass) override;
    void advance(State& state, const Pass& pass) override;
    void conclude(State& state, const Pass& pass) override;

  private:
    double cap_now_ = 0;
};

/// The base of methods in which particles feel a drag.
class Damped : public Method {
  public:
    std::shared_ptr<variant::Variant> kT;  // null for no noise
    Array<double> gamma;                   // by type
    Array<Vec3> gamma_r;

    bool scripted() const override { return kT && kT->scripted(); }
    void prepare(const State& state, const Pass&) override {
        kT_now_ = kT ? temperature_at(*kT, state.step) : 0;
    }

  protected:
    double kT_now_ = 0;
};

/// Velocity Verlet between two half steps of friction and noise (Bussi and Parrinello, Phys. Rev.
/// E 75, 056707). Positions and velocities are its whole state.
class Langevin final : public Damped {
  public:
    bool counts_heat = false;
    double heat = 0;  // the energy that this rank's particles have given to the bath

    bool needs_host() const override { return counts_heat; }
    void read_own_tally(const Tally& own) override;
    bool stirs() const override { return true; }
    void turn(State& state, const Pass& pass) override;
    void advance(State& state, const Pass& pass) override;
};

/// Friction and noise in the middle of the drift (Leimkuhler and Matthews, J. Chem. Phys. 138,
/// 174102).
class Baoab final : public Damped {
  public:
    double friction = 0;  // in inverse units of time

    void turn(State& state, const Pass& pass) override;
    void advance(State& state, const Pass& pass) override;
};

/// Euler and Maruyama's scheme for motion without inertia.
class Overdamped final : public Damped {
  public:
    void turn(State& state, const Pass& pass) override;
    void advance(State& state, const Pass& pass) override;
};

}  // namespace hx
