// A constraint moves particles after the drift, and answers the other forces with one of its own.
#pragma once

#include "force/force.hpp"

namespace hx {

/// Every method is collective, and may count on the ghosts' positions being current. A
/// `strain_rate` is on the device, or null without a barostat.
class Constraint : public Force {
  public:
    /// Is called before the drift, to note the directions along which corrections will act.
    virtual void remember(const State&) {}
    /// Corrects positions after the drift. Unless dt is 0, velocities gain correction / dt.
    virtual void place(State& state, double dt) = 0;
    virtual void correct_velocities(State&, const Triangular* /*strain_rate*/) {}

    /// Adds the constraint force to the forces that are in `out`, such that a kick that lasts for
    /// the time `owed` leaves velocities that obey the constraint. If that is 0, the accelerations
    /// obey it instead.
    virtual void react(const State& state, const ForceOutput& out, double owed,
                       const Triangular* strain_rate) = 0;

    void compute(const State& state, const ForceOutput& out) final {
        ForceOutput sum = out;
        contribute_nothing(sum);
        sum.accumulate = true;
        react(state, sum, 0, nullptr);
    }
};

using Constraints = std::vector<std::shared_ptr<Constraint>>;

}  // namespace hx
