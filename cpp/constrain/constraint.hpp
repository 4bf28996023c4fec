// A constraint moves particles after the drift, and answers the other forces with one of its own.
#pragma once

#include "force/force.hpp"

namespace hx {

/// Ghosts' positions are current at every call, and all are collective.
class Constraint : public Force {
  public:
    /// Before the drift.
    virtual void remember(const State&) {}
    /// After it. Unless dt is 0, velocities take their share of the correction.
    virtual void place(State& state, double dt) = 0;
    virtual void correct_velocities(State&, const Triangular& /*strain_rate*/) {}

    /// Adds its answer to the forces that are in `out`. A kick of length `owed` must then leave
    /// velocities that obey it. Without one, the accelerations must.
    virtual void react(const State& state, const ForceOutput& out, double owed,
                       const Triangular& strain_rate) = 0;

    void compute(const State& state, const ForceOutput& out) final {
        ForceOutput sum = out;
        contribute_nothing(sum);
        sum.accumulate = true;
        react(state, sum, 0, {});
    }
};

using Constraints = std::vector<std::shared_ptr<Constraint>>;

}  // namespace hx
