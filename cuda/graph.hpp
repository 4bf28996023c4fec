// A list of launches with their dependencies, and the CUDA graphs that replay such lists.
#pragma once

#include <cuda_runtime.h>

#include <cstddef>
#include <functional>
#include <memory>
#include <vector>

namespace hx::gpu {

/// A launch of a kernel, or a call of a library that launches its own on the stream that it is
/// given.
struct Node {
    const void* kernel = nullptr;
    std::function<void(cudaStream_t)> call;
    unsigned blocks = 0, threads = 0;
    /// A kernel's arguments and where each begins, or all that a call's launches depend on.
    std::vector<std::byte> arguments;
    std::vector<std::size_t> offsets;
    std::vector<int> after;  // earlier nodes

    /// Sends it to the default stream by itself.
    void run() const;
};

/// Making a graph costs far more than launching it, so one is kept for each recent sequence of
/// kernels. From step to step only a few arguments differ, and only those nodes are updated.
class Graphs {
  public:
    /// Launches the nodes on the default stream.
    void launch(std::vector<Node> nodes);

  private:
    template <class T>
    using Owned = std::unique_ptr<T, cudaError_t (*)(T*)>;
    struct Graph {
        std::vector<Node> nodes;  // as the executable has them
        std::vector<cudaGraphNode_t> handles;
        Owned<CUgraph_st> graph{nullptr, cudaGraphDestroy};
        Owned<CUgraphExec_st> executable{nullptr, cudaGraphExecDestroy};
    };

    Graph make(const std::vector<Node>& nodes);
    Owned<CUgraph_st> capture(const Node& node);

    std::vector<Graph> kept_;
    Owned<CUstream_st> capturing_{nullptr, cudaStreamDestroy};
};

}  // namespace hx::gpu
