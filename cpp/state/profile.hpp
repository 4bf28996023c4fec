// Where a run's time goes.
#pragma once

#include <array>
#include <chrono>

#include "base/backend.hpp"
#include "base/communicator.hpp"

namespace hx {

enum class Phase : std::uint8_t {
    forces,
    list_builds,
    integration,
    migration,
    ghost_exchange,
    ghost_update,
    collectives,
    other
};

class Profile {
  public:
    /// Charges its lifetime to a phase, less inner scopes and collectives.
    class [[nodiscard]] Scope {
      public:
        Scope(Profile& profile, Phase phase) : profile_(profile), outer_(profile.enter(phase)) {}
        Scope(const Scope&) = delete;
        Scope& operator=(const Scope&) = delete;
        ~Scope() { profile_.enter(outer_); }

      private:
        Profile& profile_;
        Phase outer_;
    };

    void start(const Communicator& ranks) {
        ranks_ = &ranks;
        enter(Phase::other);
        seconds = {};
    }
    bool is_on() const { return ranks_ != nullptr; }
    void stop() {
        enter(Phase::other);
        ranks_ = nullptr;
    }

    std::array<double, static_cast<int>(Phase::other) + 1> seconds{};

  private:
    Phase enter(Phase phase) noexcept {
        if (ranks_ != nullptr) {
            backend::wait();
            const auto now = std::chrono::steady_clock::now();
            const double waited = ranks_->traffic.collective_seconds - waited_;
            seconds[static_cast<int>(Phase::collectives)] += waited;
            seconds[static_cast<int>(current_)] +=
                std::chrono::duration<double>(now - since_).count() - waited;
            since_ = now;
            waited_ += waited;
        }
        return std::exchange(current_, phase);
    }

    const Communicator* ranks_ = nullptr;  // while it is on
    Phase current_ = Phase::other;
    std::chrono::steady_clock::time_point since_;
    double waited_ = 0;
};

}  // namespace hx
