// Drives the methods, and remembers whether the last half kick of a step is still owed.
#pragma once

#include "integrate/method.hpp"

namespace hx {

/// What all ranks agree on after a pass.
struct Outcome {
    double displacement;  // a bound on any particle's from its anchor; infinite for a wreck
    bool fault;
    int stop;
    double seconds;
};

/// What else the ranks tell each other in a step. The largest of each wins.
struct News {
    int stop = 0;
    double seconds = 0;  // that the last step took
};

class Integrator {
  public:
    std::vector<std::shared_ptr<Method>> methods;

    bool needs_virial() const { return std::ranges::any_of(methods, &Method::needs_virial); }

    bool needs_sums() const { return std::ranges::any_of(methods, &Method::needs_sums); }

    bool turns() const {
        return std::ranges::any_of(methods,
                                   [](const auto& m) { return m->rotational_freedom > 0; });
    }
    bool stirs() const { return std::ranges::any_of(methods, &Method::stirs); }

    Triangular strain_rate(const State& state) const {
        Triangular sum{};
        for (const auto& method : methods) sum = sum + method->strain_rate(state);
        return sum;
    }

    /// Closes the last step if that is owed, and opens the next if `pass` says so. This is the one
    /// collective of a step, so it also carries the faults and the news.
    Outcome advance(State& state, Pass pass, News news,
                    const std::function<void()>& meanwhile = {});

    void owe_kick() { owed_ = !methods.empty(); }
    void forgive_kick() { owed_ = false; }
    bool owes_kick() const { return owed_; }

  private:
    bool owed_ = false;
};

/// Collective. An account of the particle that has strayed farthest from its anchor.
std::runtime_error blow_up(const State& state, Span<const Vec3> anchors);

}  // namespace hx
