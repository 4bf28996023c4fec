// The runtime's calls that build, update and launch graphs.
#include <algorithm>
#include <set>

#include "counters.hpp"
#include "fault.hpp"
#include "streams.hpp"

using namespace ptxsim;

/// A snapshot, which later changes to its graph do not reach.
struct CUgraphExec_st {
    std::vector<CUgraphNode_st> nodes;
    std::shared_ptr<const int> graph;
    std::shared_ptr<Task> last_launch;
};

namespace {

std::vector<std::size_t> indices_of(cudaGraph_t graph, const cudaGraphNode_t* nodes, size_t count) {
    std::set<std::size_t> indices;
    for (const auto* node = nodes; node != nodes + count; ++node) {
        if ((*node)->graph != graph->identity) fail("a node depends on one of another graph");
        if (!indices.insert((*node)->index).second) fail("a node has the same dependency twice");
    }
    return {indices.begin(), indices.end()};
}

Work work_of(const cudaKernelNodeParams& p) {
    return kernel_work(p.func, p.gridDim, p.blockDim, p.kernelParams, p.sharedMemBytes);
}

}  // namespace

cudaError_t cudaGraphCreate(cudaGraph_t* graph, unsigned) {
    *graph = new CUgraph_st;
    return cudaSuccess;
}

cudaError_t cudaGraphDestroy(cudaGraph_t graph) {
    delete graph;
    return cudaSuccess;
}

cudaError_t cudaGraphAddKernelNode(cudaGraphNode_t* node, cudaGraph_t graph,
                                   const cudaGraphNode_t* after, size_t count,
                                   const cudaKernelNodeParams* parameters) {
    const auto held = lock();
    *node = graph->add(work_of(*parameters), indices_of(graph, after, count));
    return cudaSuccess;
}

/// The child is cloned between two markers, of which the second stands for it.
cudaError_t cudaGraphAddChildGraphNode(cudaGraphNode_t* node, cudaGraph_t graph,
                                       const cudaGraphNode_t* after, size_t count,
                                       cudaGraph_t child) {
    const auto held = lock();
    std::vector all{graph->add({}, indices_of(graph, after, count))->index};
    for (const auto& inner : child->nodes) {
        std::vector earlier{all[0]};
        for (const std::size_t index : inner->after) earlier.push_back(all[index + 1]);
        all.push_back(graph->add(inner->work, earlier)->index);
    }
    *node = graph->add({}, all);
    return cudaSuccess;
}

cudaError_t cudaGraphInstantiate(cudaGraphExec_t* executable, cudaGraph_t graph,
                                 unsigned long long) {
    const auto held = lock();
    *executable = new CUgraphExec_st{{}, graph->identity, nullptr};
    for (const auto& node : graph->nodes) (*executable)->nodes.push_back(*node);
    ++counters().graphs_instantiated;
    return cudaSuccess;
}

cudaError_t cudaGraphExecDestroy(cudaGraphExec_t executable) {
    const auto held = lock();
    delete executable;  // its launches still complete
    return cudaSuccess;
}

/// Launches that are already queued keep the old parameters.
cudaError_t cudaGraphExecKernelNodeSetParams(cudaGraphExec_t executable, cudaGraphNode_t node,
                                             const cudaKernelNodeParams* parameters) {
    const auto held = lock();
    if (node->graph != executable->graph || node->index >= executable->nodes.size() ||
        node->work.kind != Work::Kind::kernel)
        fail("a node to update is no kernel of the graph that was instantiated");
    executable->nodes[node->index].work = work_of(*parameters);
    ++counters().graph_updates;
    return cudaSuccess;
}

/// A launch follows the stream's work, and all earlier launches of the same executable.
cudaError_t cudaGraphLaunch(cudaGraphExec_t executable, cudaStream_t stream) {
    const auto held = lock();
    ++counters().graph_launches;
    extend(stream, [&](Tasks earlier) {
        earlier.push_back(executable->last_launch);
        Tasks all{add_task({}, earlier)};
        for (const CUgraphNode_st& node : executable->nodes) {
            Tasks after{all[0]};
            for (const std::size_t index : node.after) after.push_back(all[index + 1]);
            all.push_back(add_task(node.work, after));
        }
        return executable->last_launch = add_task({}, all);
    });
    return cudaSuccess;
}
