// Records the launches of an open queue, with the order that they need.
#include <cstring>
#include <map>

#include "devices.hpp"
#include "graph.hpp"
#include "launch.hpp"

namespace hx::gpu {
namespace {

struct Queue {
    Array<int> brake;
    HostBuffer told;      // the host's copy of that
    bool braked = false;  // when it was closed; a pull by a later kernel has stopped nothing
    Graphs graphs;
    std::vector<Node> nodes;   // since the last graph
    std::vector<int> latest;   // the nodes that the next must follow
    unsigned long number = 1;  // of the graph that they will make

    Queue() {
        brake.assign_zeros(1);
        told.reserve(sizeof(int));
        pulled() = 0;
    }
    volatile int& pulled() const { return *static_cast<int*>(told.data()); }

    void add(Node node) {
        node.after = std::exchange(latest, {static_cast<int>(nodes.size())});
        nodes.push_back(std::move(node));
    }
    std::vector<Node> take() {
        ++number;
        latest.clear();
        return std::exchange(nodes, {});
    }
};

thread_local Queue* opened = nullptr;
thread_local const int* skip_flag = nullptr;

Queue& queue() {
    thread_local std::map<int, Queue> by_device;
    return by_device[settings().device];
}

}  // namespace

Gate gate() { return {opened != nullptr ? opened->brake.span().data : nullptr, skip_flag}; }

void launch_erased(const void* kernel, int blocks, int threads,
                   std::span<const Argument> arguments) {
    Node node;
    node.kernel = kernel;
    node.blocks = blocks;
    node.threads = threads;
    for (const Argument argument : arguments) {
        const std::size_t offset = node.offsets.emplace_back(node.arguments.size());
        node.arguments.resize(offset + (argument.size() + 15) / 16 * 16);
        std::memcpy(&node.arguments[offset], argument.data(), argument.size());
    }
    if (opened != nullptr) return opened->add(std::move(node));
    node.run();
    check_launch();
}

void call_library(Argument identity, std::function<void(cudaStream_t)> call) {
    if (opened == nullptr) return call(nullptr);
    Node node;
    node.call = std::move(call);
    node.arguments.assign(identity.begin(), identity.end());
    opened->add(std::move(node));
}

void flush_queue() {
    if (opened == nullptr) return;
    for (const Node& node : opened->take()) node.run();
}

void leave_queue() {
    if (opened == nullptr) return;
    backend::close_queue();
    // NOLINTNEXTLINE(bugprone-std-exception-baseclass): no handler of errors may take it for one
    if (backend::braked()) throw backend::Braked{};
}

}  // namespace hx::gpu

namespace hx::backend {

using gpu::opened;

bool runs_ahead() { return true; }

void unless(const int* flag, const std::function<void()>& work) {
    struct Restore {
        const int* outer;
        ~Restore() { gpu::skip_flag = outer; }
    };
    const Restore restore{std::exchange(gpu::skip_flag, flag)};
    work();
}

bool can_queue() {
    if (!gpu::settings().queueing || gpu::settings().check_every_launch) return false;
    // These are made now, so that later steps allocate nothing.
    gpu::workspace();
    gpu::queue();
    return true;
}

Brake open_queue() {
    gpu::Queue& queue = gpu::queue();
    if (queue.pulled() != 0) zero(queue.brake.data(), sizeof(int));
    queue.pulled() = 0;
    opened = &queue;
    return {queue.brake.span().data, static_cast<int*>(queue.told.data())};
}

bool queue_is_open() { return opened != nullptr; }

void submit_queued() {
    if (opened != nullptr && !opened->nodes.empty()) opened->graphs.launch(opened->take());
}

void close_queue() {
    if (opened == nullptr) return;
    gpu::Queue& queue = *std::exchange(opened, nullptr);
    queue.braked = false;
    for (const gpu::Node& node : queue.take()) node.run();
    gpu::synchronize();
    queue.braked = queue.pulled() != 0;
}

void await_results() {
    submit_queued();
    opened != nullptr ? gpu::leave_queue() : gpu::synchronize();
}

bool braked() { return opened != nullptr ? opened->pulled() != 0 : gpu::queue().braked; }

void Branch::fork(const std::function<void()>& work) {
    graph_ = 0;
    if (opened == nullptr) return work();
    const unsigned long number = opened->number;
    const std::size_t first = opened->nodes.size();
    const std::vector<int> trunk = opened->latest;
    work();
    if (opened == nullptr || opened->number != number || opened->nodes.size() == first) return;
    graph_ = number;
    last_node_ = static_cast<int>(opened->nodes.size()) - 1;
    opened->latest = trunk;
}

void Branch::join() const {
    if (opened == nullptr || opened->number != graph_) return;
    if (std::ranges::count(opened->latest, last_node_) == 0) opened->latest.push_back(last_node_);
}

}  // namespace hx::backend
