// Collects the times of earlier launches, and lists the block and team sizes to try.
#include "timed_tuner.hpp"

#include "launch.hpp"

namespace hx::gpu {

Autotuner::Parameters TimedTuner::begin() {
    if (scanning()) leave_queue();  // a launch behind the brake would seem the quickest
    if (marks_ > 0 && cudaEventQuery(events_[marks_ - 1].get()) == cudaSuccess) {
        double seconds = 0;
        for (std::size_t k = 1; k < marks_; k += 2) {
            float milliseconds = 0;
            check(cudaEventElapsedTime(&milliseconds, events_[k - 1].get(), events_[k].get()),
                  "timing a kernel");
            seconds += 1e-3 * milliseconds;
        }
        if (std::exchange(warm_, true) && timed_ == parameters()) record(seconds);
        marks_ = 0;
    }
    count_launch();
    timing_ = scanning() && marks_ == 0 && !backend::queue_is_open();
    if (timing_) timed_ = parameters();
    return parameters();
}

void TimedTuner::mark() {
    if (!timing_) return;
    if (marks_ == events_.size()) {
        cudaEvent_t event = nullptr;
        check(cudaEventCreate(&event), "timing a kernel");
        events_.emplace_back(event, cudaEventDestroy);
    }
    check(cudaEventRecord(events_[marks_++].get()), "timing a kernel");
}

}  // namespace hx::gpu

std::shared_ptr<hx::Autotuner> hx::backend::make_team_tuner() {
    std::vector<Autotuner::Parameters> candidates;
    for (const int block : {128, 256, 64, 512}) {
        for (const int team : {4, 8, 2, 1, 16, 32}) candidates.push_back({block, team});
    }
    return std::make_shared<gpu::TimedTuner>(std::move(candidates));
}
