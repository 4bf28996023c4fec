// Chooses launch parameters by timing them during a run (Glaser et al., Comput. Phys. Commun. 192,
// 97, section 5.2). A back end does the timing.
#pragma once

#include <algorithm>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "base/errors.hpp"

namespace hx {

class Autotuner {
  public:
    using Parameters = std::vector<int>;
    static constexpr int rounds = 5, rescan_period = 50'000;

    explicit Autotuner(std::vector<Parameters> candidates) : candidates_(std::move(candidates)) {
        restart();
    }
    virtual ~Autotuner() = default;

    /// The parameters that the next launch should use.
    const Parameters& parameters() const {
        return candidates_[scanning() ? trials_[turn_].candidate : best_];
    }
    bool scanning() const { return !trials_.empty(); }
    /// Whether the first scan has ended. A kernel that is never launched has nothing to wait for.
    bool complete() const { return settled_ || !used_; }

    void restart() {
        fixed_ = settled_ = false;
        begin_scan();
    }

    /// Ends the tuning, until `restart`.
    void fix(const Parameters& parameters) {
        const auto found = std::ranges::find(candidates_, parameters);
        if (found == candidates_.end()) {
            std::string choices;
            for (const Parameters& candidate : candidates_) {
                for (const int value : candidate) {
                    choices += text(choices.ends_with(')') || choices.empty() ? " (" : ", ", value);
                }
                choices += ')';
            }
            throw std::invalid_argument(
                text("The kernel's parameters must be one of", choices, "."));
        }
        best_ = found - candidates_.begin();
        fixed_ = settled_ = true;
        trials_.clear();
    }

    /// Leaves the candidates that are `unfit` out of the present scan, unless all are.
    template <class Test>
    void pass_over(const Test& unfit) {
        const auto is_unfit = [&](const Trial& trial) {
            return unfit(candidates_[trial.candidate]);
        };
        if (!std::ranges::all_of(trials_, is_unfit) && std::erase_if(trials_, is_unfit) > 0)
            turn_ = 0;
    }

    /// Call before each launch. The best parameters drift as a system changes.
    void count_launch() {
        used_ = true;
        if (!fixed_ && !scanning() && ++idle_launches_ >= rescan_period) begin_scan();
    }

    /// Takes the time of a launch with the current parameters, and moves on to the next.
    void record(double seconds) {
        if (!scanning()) return;
        std::vector<double>& times = trials_[turn_].times;
        times.insert(std::ranges::upper_bound(times, seconds), seconds);
        if (++turn_ < trials_.size()) return;
        turn_ = 0;
        const Trial leader = *std::ranges::min_element(trials_, {}, &Trial::median);
        best_ = leader.candidate;
        // Noise only adds time, so drop the candidates whose best time is well behind the leader's.
        const double margin = leader.times.size() == 1 ? 2 : 1.2;
        std::erase_if(trials_,
                      [&](const Trial& t) { return t.times[0] > margin * leader.median(); });
        if (trials_.size() > 1 && leader.times.size() < rounds) return;
        trials_.clear();
        settled_ = true;
    }

  private:
    struct Trial {
        std::size_t candidate;
        std::vector<double> times;  // sorted

        double median() const { return times[(times.size() - 1) / 2]; }
    };

    void begin_scan() {
        trials_.clear();
        for (std::size_t k = 0; k < candidates_.size(); ++k) trials_.push_back({k, {}});
        turn_ = idle_launches_ = 0;
    }

    std::vector<Parameters> candidates_;
    std::vector<Trial> trials_;
    std::size_t turn_ = 0, best_ = 0;
    int idle_launches_ = 0;
    bool used_ = false, fixed_ = false, settled_ = false;
};

namespace backend {
/// For a kernel in which threads share a particle's neighbours: (block size, threads in a team).
/// Null on a back end that has nothing to tune.
std::shared_ptr<Autotuner> make_team_tuner();
}  // namespace backend

}  // namespace hx
