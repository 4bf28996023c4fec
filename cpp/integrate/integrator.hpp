// Drives the methods, and remembers whether the last half kick of a step is still owed.
#pragma once

#include "integrate/method.hpp"

namespace hx {

/// What all ranks agree on after a pass.
struct Outcome {
    double displacement;  // a bound on any particle's from its anchor; infinite for a wreck
    bool fault, stop;
};

class Integrator {
  public:
    std::vector<std::shared_ptr<Method>> methods;

    bool needs_virial() const { return std::ranges::any_of(methods, &Method::needs_virial); }

    /// Closes the last step if that is owed, and opens the next if `pass` says so. This is the one
    /// collective of a step, so it also carries the faults and the wish to stop.
    Outcome advance(State& state, Pass pass, bool stop_wanted);

    void owe_kick() { owed_ = !methods.empty(); }
    void forgive_kick() { owed_ = false; }
    bool owes_kick() const { return owed_; }

  private:
    bool owed_ = false;
};

/// Collective. An account of the particle that has strayed farthest from its anchor.
std::runtime_error blow_up(const State& state, Span<const Vec3> anchors);

}  // namespace hx
