// Streams. Work is put off until a synchronisation covers it, so a missing one shows.
#pragma once

#include <cuda_runtime_api.h>

#include <functional>
#include <memory>
#include <mutex>
#include <vector>

namespace ptxsim {

struct Task {
    /// Returns how many seconds it took by a crude model, which only gives autotuners something
    /// repeatable to choose by.
    std::function<double()> work;
    std::vector<std::shared_ptr<Task>> after;
    double ended_at = 0;
    int polls = 0;

    bool done() const { return !work; }
};

std::shared_ptr<Task> enqueue(cudaStream_t stream, std::function<double()> work);

/// The host waits, and is counted as having done so.
void synchronize(cudaStream_t stream);
void synchronize_device();

/// Held by every entry point that touches shared state.
std::unique_lock<std::recursive_mutex> lock();

/// Remembers an error for cudaGetLastError.
cudaError_t report(cudaError_t error);

}  // namespace ptxsim
