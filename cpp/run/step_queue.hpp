// What the engine keeps about the steps that it queues ahead of a GPU (see base/queue.hpp).
#pragma once

#include "integrate/tally.hpp"

namespace hx {

class StepQueue {
  public:
    void open() {
        brake_ = backend::open_queue();
        static_cast<Pause*>(pause_.get())->displacement = 0;
    }

    /// For the kernels of the present step. It does nothing unless that is queued.
    Watch watch(const State& state, bool opens, double slack) const {
        if (!backend::queue_is_open()) return {};
        return {brake_,
                static_cast<Pause*>(pause_.get()),
                state.alarm().taken,
                state.step,
                state.substep,
                opens,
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

    /// A force that waits in every step, such as the dipole solver, has a long queue of its own. It
    /// is not worth launching behind a brake, so the host looks first if the lists may be used up.
    bool doubts(std::uint64_t age, double slack) const {
        return static_cast<double>(age + 1) * pace_ > slack;
    }
    /// Call when a queue has ended without the brake.
    void note_end(bool by_a_force, std::uint64_t age) {
        pace_ = by_a_force && age > 0 ? pause().displacement / static_cast<double>(age) : 0;
    }

  private:
    std::shared_ptr<void> pause_ = backend::allocate_mailbox(sizeof(Pause));
    backend::Brake brake_;
    std::uint64_t lifetime_ = 16;
    double pace_ = 0;  // the displacement for each step of age, if a force waits
};

}  // namespace hx
