// An autotuner that times with CUDA events. It never waits for one: a time is collected at a later
// launch, once the step's own synchronisation has passed it.
#pragma once

#include "base/autotuner.hpp"
#include "runtime.hpp"

namespace hx::gpu {

class TimedTuner final : public Autotuner {
  public:
    using Autotuner::Autotuner;

    /// Records the time of the last use if it is ready, and returns the parameters for a new use.
    Parameters begin();
    /// Between these, work counts towards the time of that use. There may be several such laps.
    void start_lap() { mark(); }
    void end_lap() { mark(); }

  private:
    using Event = std::unique_ptr<CUevent_st, cudaError_t (*)(cudaEvent_t)>;

    void mark();

    std::vector<Event> events_;
    std::size_t marks_ = 0;
    Parameters timed_;
    bool timing_ = false;
    bool warm_ = false;  // the first time is discarded, since it includes loading the kernel
};

}  // namespace hx::gpu
