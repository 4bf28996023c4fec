// What the engine keeps about the steps that it queues ahead of a GPU (see base/queue.hpp).
#pragma once

#include "integrate/tally.hpp"

namespace hx {

class StepQueue {
  public:
    void open() { brake_ = backend::open_queue(); }

    /// For the kernels of the present step. It does nothing unless that is queued.
    Watch watch(const State& state, bool opens, double slack) const {
        if (!backend::queue_is_open()) return {};
        return {brake_, static_cast<Pause*>(pause_.get()), state.alarm().taken, state.step, opens,
                slack};
    }
    /// Once the queue is closed, if its brake was pulled.
    const Pause& pause() const { return *static_cast<const Pause*>(pause_.get()); }

    /// How many steps are worth queueing for lists of this age. Those behind the brake cost little,
    /// and a queue that ends too soon costs a wait, so it goes somewhat beyond the lists' last
    /// lifetime. It ends sooner for many particles, since only then is an interrupt noticed.
    std::uint64_t length(std::uint64_t age, std::int64_t particles) const {
        const std::uint64_t expected = lifetime_ + lifetime_ / 4 + 2;
        const std::uint64_t most = std::clamp<std::int64_t>(200'000'000 / (particles + 1), 2, 128);
        return std::min(std::max(expected - std::min(age, expected), age / 2 + 2), most);
    }
    void note_lifetime(std::uint64_t steps) { lifetime_ = std::min<std::uint64_t>(steps, 1 << 20); }

  private:
    std::shared_ptr<void> pause_ = backend::allocate_mailbox(sizeof(Pause));
    backend::Brake brake_;
    std::uint64_t lifetime_ = 16;
};

}  // namespace hx
