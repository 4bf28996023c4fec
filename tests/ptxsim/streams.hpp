// Streams, whose work becomes tasks or, during a capture, the nodes of a graph.
#pragma once

#include <cuda_runtime_api.h>

#include <mutex>

#include "tasks.hpp"

struct CUgraphNode_st {
    ptxsim::Work work;
    std::vector<std::size_t> after;  // earlier nodes of its graph
    std::size_t index;
    std::shared_ptr<const int> graph;  // identifies that, even once it is destroyed
};

struct CUgraph_st {
    std::vector<std::unique_ptr<CUgraphNode_st>> nodes;
    std::shared_ptr<const int> identity = std::make_shared<int>();

    CUgraphNode_st* add(ptxsim::Work work, std::vector<std::size_t> after) {
        nodes.push_back(std::make_unique<CUgraphNode_st>(std::move(work), std::move(after),
                                                         nodes.size(), identity));
        return nodes.back().get();
    }
};

namespace ptxsim {

void enqueue(cudaStream_t stream, Work work);

/// Calls add(earlier), which makes tasks that follow the stream's work so far, and returns one that
/// follows them all.
void extend(cudaStream_t stream, const std::function<std::shared_ptr<Task>(const Tasks&)>& add);

/// The host waits, and is counted as having done so.
void synchronize(cudaStream_t stream);
void synchronize_device();

/// Ends the process if any stream is being captured.
void forbid_in_capture(const char* what);

/// Checks a launch, and copies its arguments.
Work kernel_work(const void* function, dim3 grid, dim3 block, void** arguments, std::size_t shared);

/// Held by every entry point that touches shared state.
std::unique_lock<std::recursive_mutex> lock();

/// Remembers an error for cudaGetLastError.
cudaError_t report(cudaError_t error);

}  // namespace ptxsim
