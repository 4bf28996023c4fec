// Drives the methods, and keeps track of the phase of the step.
#pragma once

#include "integrate/method.hpp"

namespace hx {

/// Where a time step stands, as seen by code that wants to read the state.
enum class StepPhase : std::uint8_t {
    complete,    // positions and velocities belong to the same moment
    kick_owed,   // the closing half kick is put off until the next step, or until something reads
    in_callback  // a force or a hook may be running the user's script, so no kick may be given
};

/// Why a run ends before its last step, from the mildest reason to the gravest.
enum class Stop : std::uint8_t { none, requested, interrupted };

/// What all ranks agree on after a pass.
struct Outcome {
    /// No particle is farther from its anchor. It is infinite if a particle has blown up.
    double displacement;
    bool fault;  // whether a kernel has raised one on any rank
    Stop stop;
    double seconds;
};

/// What else the ranks tell each other in a step. The outcome has the largest of each.
struct News {
    Stop stop = Stop::none;
    double seconds = 0;  // how long the last step took
};

class Integrator {
  public:
    std::vector<std::shared_ptr<Method>> methods;

    bool needs_virial() const { return std::ranges::any_of(methods, &Method::needs_virial); }
    bool needs_each_virial() const {
        return std::ranges::any_of(methods, &Method::needs_each_virial);
    }
    bool needs_sums() const { return std::ranges::any_of(methods, &Method::needs_sums); }

    bool turns() const {
        return std::ranges::any_of(methods,
                                   [](const auto& m) { return m->rotational_freedom > 0; });
    }
    bool stirs() const { return std::ranges::any_of(methods, &Method::stirs); }

    /// On the device, or null if no method moves the box.
    const Triangular* strain_rate(const State& state) const;

    /// Closes the last step and opens the next, as far as `pass` says. This is the one collective
    /// of a step, so it also carries the faults and the news. `meanwhile` is called during it.
    void advance(State& state, const Pass& pass, News news,
                 const std::function<void()>& meanwhile = {});
    /// Of the last pass. The host waits for it here, if it has not had to yet.
    Outcome outcome(State& state);

    StepPhase phase = StepPhase::complete;
    void owe_kick() { phase = methods.empty() ? StepPhase::complete : StepPhase::kick_owed; }
    bool owes_kick() const { return phase == StepPhase::kick_owed; }

    // Public because nvcc allows no kernels in private functions.
    void watch_tallies(const Watch& watch) const;

  private:
    std::vector<Tally> read_tallies(const State& state, bool with_sums) const;
    /// Makes the collective, which gives the tallies the sums of all ranks.
    void share(State& state, const Pass& pass, const std::function<void()>& meanwhile);

    Array<Tally> tallies_;  // by method
    mutable Array<Triangular> strain_rate_;
    struct {
        Travel travel;
        bool fault;
        News news;
    } agreed_{};
    bool tallies_unread_ = false;  // whether they have more than `agreed_` does
    std::optional<Outcome> outcome_;
};

}  // namespace hx
