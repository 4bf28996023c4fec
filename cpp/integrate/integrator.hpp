// Drives the methods, and remembers whether the last half kick of a step is still owed.
#pragma once

#include "integrate/method.hpp"

namespace hx {

class Integrator {
  public:
    double dt = 0;
    std::vector<std::shared_ptr<Method>> methods;

    /// Closes the last step if need be, then kicks and drifts. Returns this rank's largest squared
    /// distance from an anchor.
    double kick_and_drift(State& state, Span<const Vec3> anchors);

    /// Call once the new forces are in place.
    void owe_kick() { owed_ = !methods.empty(); }
    bool owes_kick() const { return owed_; }

    /// Brings velocities up to the time of the positions. Returns false if one of this rank's is
    /// no longer finite.
    bool close_step(State& state);

  private:
    void prepare(State& state, const Pass& pass);
    double advance(State& state, const Pass& pass);

    bool owed_ = false;
};

/// Collective. An account of the particle that has strayed farthest from its anchor.
std::runtime_error blow_up(const State& state, Span<const Vec3> anchors, double dt);

}  // namespace hx
