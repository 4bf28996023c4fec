// Streams, events and graphs: what CUDA's manuals promise, and a planted fault for each check.
#include <gtest/gtest.h>

#include <set>

#include "buffer.hpp"
#include "checks.hpp"

namespace {

__global__ void assign(int* to, int value) { *to = value; }
__global__ void duplicate(int* to, const int* from) { *to = *from; }
__global__ void append(int* digits, int digit) { *digits = 10 * *digits + digit; }
__global__ void take_ticket(int* ticket, int* next) { *ticket = atomicAdd(next, 1); }

class Order : public testing::Test {
  protected:
    Order() {
        for (cudaStream_t* stream : {&one, &other})
            cudaStreamCreateWithFlags(stream, cudaStreamNonBlocking);
        cudaEventCreate(&event);
        cudaGraphCreate(&graph, 0);
    }

    void follow(cudaStream_t later, cudaStream_t earlier) const {
        cudaEventRecord(event, earlier);
        cudaStreamWaitEvent(later, event);
    }
    /// Calls use(parameters) with those of a launch of `append`.
    template <class Use>
    void appending(int digit, const Use& use) const {
        int* digits = x;
        void* arguments[] = {static_cast<void*>(&digits), &digit};
        use(cudaKernelNodeParams{reinterpret_cast<void*>(append), 1, 1, 0, arguments, nullptr});
    }
    cudaGraphNode_t add_node(int digit, std::vector<cudaGraphNode_t> after = {}) const {
        cudaGraphNode_t node = nullptr;
        appending(digit, [&](const auto& p) {
            cudaGraphAddKernelNode(&node, graph, after.data(), after.size(), &p);
        });
        return node;
    }
    cudaGraphExec_t instantiate() const {
        cudaGraphExec_t executable = nullptr;
        cudaGraphInstantiate(&executable, graph);
        return executable;
    }
    std::vector<int> result() const {
        cudaDeviceSynchronize();
        return memory.read();
    }

    const Buffer<int> memory{std::vector{0, 0, 0}};
    int *const x = memory.data, *const y = x + 1, *const z = x + 2;
    cudaStream_t one{}, other{};
    cudaEvent_t event{};
    cudaGraph_t graph{};
};

TEST_F(Order, UnorderedAccessesAreReported) {
    assign<<<1, 1, 0, one>>>(x, 7);
    EXPECT_FAULT((assign<<<1, 1, 0, other>>>(x, 7)), "unordered.*assign.* writes.*assign.* writes");
    EXPECT_FAULT((duplicate<<<1, 1, 0, other>>>(y, x)), "unordered.*duplicate[^ ]* .* reads");
    EXPECT_FAULT((take_ticket<<<1, 1, 0, other>>>(y, x)), "unordered.*atomically");
    EXPECT_FAULT(cudaMemsetAsync(x, 0, 1, other), "unordered.*a fill writes");
    EXPECT_FAULT(memory.read(), "unordered.*a copy reads");  // the default stream does not wait
    assign<<<1, 1, 0, other>>>(y, 8);
    follow(other, one);
    duplicate<<<1, 1, 0, other>>>(z, x);
    EXPECT_EQ(result(), (std::vector{7, 8, 7}));
}

TEST_F(Order, AnEventStandsOnlyForEarlierWork) {
    follow(other, one);
    assign<<<1, 1, 0, one>>>(x, 7);
    EXPECT_FAULT((duplicate<<<1, 1, 0, other>>>(y, x)), "unordered");
    cudaStreamSynchronize(one);
    duplicate<<<1, 1, 0, other>>>(y, x);
    EXPECT_EQ(result()[1], 7);
}

TEST_F(Order, StreamsRunInEitherOrder) {
    std::set<bool> first_wins;
    for (int trial = 0; trial < 40; ++trial) {  // all alike by chance: 2^-39
        take_ticket<<<1, 1, 0, one>>>(x, z);
        take_ticket<<<1, 1, 0, other>>>(y, z);
        const std::vector<int> tickets = result();
        first_wins.insert(tickets[0] < tickets[1]);
    }
    EXPECT_EQ(first_wins.size(), 2);
}

TEST_F(Order, AnUpdateReachesOnlyLaterLaunches) {
    cudaGraphNode_t second = add_node(2, {add_node(1)});
    cudaGraphExec_t executable = instantiate();
    add_node(9, {second});
    read_counters();
    cudaGraphLaunch(executable, one);
    appending(3, [&](const auto& p) { cudaGraphExecKernelNodeSetParams(executable, second, &p); });
    cudaGraphLaunch(executable, other);  // launches of one executable follow one another
    cudaGraphExecDestroy(executable);
    const Counted count = read_counters();
    EXPECT_EQ(result()[0], 1213);
    EXPECT_EQ(count("launches"), 4);
    EXPECT_EQ(count("graph_launches"), 2);
    EXPECT_EQ(count("graph_updates"), 1);
}

TEST_F(Order, GraphsAreChecked) {
    cudaGraphNode_t first = add_node(1);
    EXPECT_FAULT(add_node(2, {first, first}), "same dependency twice");
    cudaGraphExec_t executable = instantiate();
    cudaGraphNode_t late = add_node(2);
    EXPECT_FAULT(
        appending(3,
                  [&](const auto& p) { cudaGraphExecKernelNodeSetParams(executable, late, &p); }),
        "no kernel of the graph");
    EXPECT_FAULT(cudaGraphLaunch(instantiate(), one), "unordered.*append");
}

TEST_F(Order, ACaptureRunsNothingAndKeepsForksAndJoins) {
    cudaGraph_t captured = nullptr;
    cudaStreamBeginCapture(one, cudaStreamCaptureModeThreadLocal);
    append<<<1, 1, 0, one>>>(x, 2);
    follow(other, one);
    duplicate<<<1, 1, 0, other>>>(y, x);
    EXPECT_FAULT(cudaStreamEndCapture(one, &captured), "not joined");
    EXPECT_FAULT(cudaStreamEndCapture(other, &captured), "did not begin");
    EXPECT_FAULT(cudaStreamSynchronize(other), "during a capture");
    EXPECT_FAULT(Buffer<int>(1), "during a capture");
    follow(one, other);
    append<<<1, 1, 0, one>>>(x, 3);
    cudaStreamEndCapture(one, &captured);
    EXPECT_EQ(result()[0], 0);
    EXPECT_FAULT(cudaStreamBeginCapture(nullptr, cudaStreamCaptureModeGlobal), "default stream");

    cudaGraphNode_t first = add_node(1), child = nullptr;
    cudaGraphAddChildGraphNode(&child, graph, &first, 1, captured);
    cudaGraphDestroy(captured);
    add_node(4, {child});
    cudaGraphLaunch(instantiate(), nullptr);
    EXPECT_EQ(result(), (std::vector{1234, 12, 0}));
}

}  // namespace
