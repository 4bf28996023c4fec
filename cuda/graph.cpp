#include "graph.hpp"

#include "runtime.hpp"

namespace hx::gpu {
namespace {

/// Calls use(parameters) with a kernel node's, and returns its result. CUDA copies the arguments.
template <class Use>
cudaError_t with_parameters(const Node& node, const Use& use) {
    std::vector<void*> arguments(node.offsets.size());
    std::ranges::transform(node.offsets, arguments.begin(), [&](std::size_t offset) {
        return const_cast<std::byte*>(&node.arguments[offset]);
    });
    return use(cudaKernelNodeParams{const_cast<void*>(node.kernel), node.blocks, node.threads, 0,
                                    arguments.data(), nullptr});
}

/// Whether an update can turn one into the other.
bool alike(const Node& a, const Node& b) {
    return a.kernel == b.kernel && a.after == b.after &&
           (a.kernel != nullptr || a.arguments == b.arguments);
}

}  // namespace

void Node::run() const {
    if (kernel == nullptr) return call(nullptr);
    check(with_parameters(*this,
                          [](const cudaKernelNodeParams& p) {
                              return cudaLaunchKernel(p.func, p.gridDim, p.blockDim, p.kernelParams,
                                                      0, nullptr);
                          }),
          "launching a kernel");
}

/// The default stream cannot be captured, so a stream is kept for that alone.
Graphs::Owned<CUgraph_st> Graphs::capture(const Node& node) {
    constexpr const char* doing = "capturing a library's kernels";
    if (!capturing_) {
        cudaStream_t stream = nullptr;
        check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking), doing);
        capturing_.reset(stream);
    }
    check(cudaStreamBeginCapture(capturing_.get(), cudaStreamCaptureModeThreadLocal), doing);
    std::exception_ptr failure;
    try {
        node.call(capturing_.get());
    } catch (...) {
        failure = std::current_exception();
    }
    cudaGraph_t captured = nullptr;
    const cudaError_t ended = cudaStreamEndCapture(capturing_.get(), &captured);
    Owned<CUgraph_st> graph(captured, cudaGraphDestroy);
    if (failure) std::rethrow_exception(failure);
    check(ended, doing);
    return graph;
}

Graphs::Graph Graphs::make(const std::vector<Node>& nodes) {
    constexpr const char* doing = "making a graph (the GPU device's queueing=False does without)";
    Graph made;
    made.nodes = nodes;
    cudaGraph_t graph = nullptr;
    check(cudaGraphCreate(&graph, 0), doing);
    made.graph.reset(graph);
    for (const Node& node : nodes) {
        std::vector<cudaGraphNode_t> after(node.after.size());
        std::ranges::transform(node.after, after.begin(), [&](int k) { return made.handles[k]; });
        cudaGraphNode_t* handle = &made.handles.emplace_back();
        const auto add_kernel = [&](const cudaKernelNodeParams& p) {
            return cudaGraphAddKernelNode(handle, graph, after.data(), after.size(), &p);
        };
        check(node.kernel != nullptr
                  ? with_parameters(node, add_kernel)
                  : cudaGraphAddChildGraphNode(handle, graph, after.data(), after.size(),
                                               capture(node).get()),
              doing);
    }
    cudaGraphExec_t executable = nullptr;
    check(cudaGraphInstantiate(&executable, graph, 0), doing);
    made.executable.reset(executable);
    return made;
}

void Graphs::launch(std::vector<Node> nodes) {
    constexpr std::size_t most_kept = 8;
    auto graph = std::ranges::find_if(
        kept_, [&](const Graph& g) { return std::ranges::equal(g.nodes, nodes, alike); });
    if (graph == kept_.end()) {
        if (kept_.size() == most_kept) {
            synchronize();  // the oldest may still be running
            kept_.erase(kept_.begin());
        }
        graph = kept_.insert(kept_.end(), make(nodes));
    }
    for (std::size_t k = 0; k < nodes.size(); ++k) {
        Node &had = graph->nodes[k], &now = nodes[k];
        if (had.arguments == now.arguments && had.blocks == now.blocks &&
            had.threads == now.threads)
            continue;
        // An update does not reach the launches that are already queued.
        const auto update = [&](const cudaKernelNodeParams& p) {
            return cudaGraphExecKernelNodeSetParams(graph->executable.get(), graph->handles[k], &p);
        };
        check(with_parameters(now, update), "updating a graph");
        had = std::move(now);
    }
    check(cudaGraphLaunch(graph->executable.get(), nullptr), "launching a graph");
}

}  // namespace hx::gpu
