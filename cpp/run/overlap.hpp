// Decides whether a step computes its forces early, while its collective is still under way.
#pragma once

#include <chrono>

#include "base/autotuner.hpp"

namespace hx {

/// The collective says whether the lists must be rebuilt. Computing forces before that is known
/// hides the network's latency, and is wasted if a rebuild is due after all. The results are the
/// same either way, so both ways are timed, and the faster is kept.
class Overlap {
  public:
    const std::shared_ptr<Autotuner> tuner =
        std::make_shared<Autotuner>(std::vector<Autotuner::Parameters>{{waits}, {overlaps}});

    /// How far from their anchors particles are likely to be after the next drift, with a margin.
    double expected_displacement() const { return displacement_ + 1.3 * growth_; }
    /// How long the last step took on this rank.
    double seconds() const { return seconds_; }

    /// Starts the clock. Returns whether this step overlaps, given whether it could.
    bool begin_step(bool possible) {
        began_ = std::chrono::steady_clock::now();
        possible_ = possible;
        return possible && tuner->parameters()[0] == overlaps;
    }

    /// `agreed_seconds` is how long the step before this one took on the slowest rank.
    void end_step(double displacement, double slack, double agreed_seconds) {
        const bool rebuilt = displacement > slack;
        growth_ = std::max(displacement - displacement_, 0.0);
        displacement_ = rebuilt ? 0 : displacement;
        if (follows_trial_) tuner->record(agreed_seconds);
        if (possible_) tuner->count_launch();
        // The ranks agree on a trial's time in the next step, which therefore is no trial itself.
        follows_trial_ = possible_ && !follows_trial_ && !rebuilt;
        seconds_ = std::chrono::duration<double>(std::chrono::steady_clock::now() - began_).count();
    }

  private:
    static constexpr int waits = 0, overlaps = 1;

    double displacement_ = 0, growth_ = 0;  // from the anchors, and its increase in the last step
    double seconds_ = 0;
    bool possible_ = false, follows_trial_ = false;
    std::chrono::steady_clock::time_point began_;
};

}  // namespace hx
