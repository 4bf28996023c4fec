// One broken program for each of the simulator's checks, and its counters on known work.
#include <gtest/gtest.h>

#include <cmath>

#include "buffer.hpp"
#include "checks.hpp"

namespace {

__global__ void fill(int* out, std::size_t stride) { out[threadIdx.x * stride] = 7; }

__global__ void shared_overrun(int* out, int k) {
    __shared__ int few[32];
    few[threadIdx.x + k] = k;
    __syncthreads();
    *out = few[0];
}

__global__ void __launch_bounds__(64) bounded(int* out) { *out = 1; }

__global__ void half_shuffle(int* out) {
    if (threadIdx.x < 16) *out = __shfl_sync(~0U, 1, 0);
}

__global__ void half_barrier(int* out) {
    if (threadIdx.x < 32) __syncthreads();
    *out = 1;
}

__global__ void exotic() { asm volatile("pmevent 1;"); }

TEST(Faults, Memory) {
    const Buffer<int> out(32);
    std::vector<int> host(32);
    auto* odd = reinterpret_cast<int*>(reinterpret_cast<char*>(out.data) + 2);
    EXPECT_FAULT((fill<<<1, 32>>>(host.data(), 1)), "fill.*host pointer");
    EXPECT_FAULT((fill<<<1, 33>>>(out.data, 1)),
                 "fill.*thread 32.*out of bounds, at byte 128 of 128");
    EXPECT_FAULT((fill<<<1, 1>>>(out.data - 1, 1)), "fill.*out of bounds, at byte -4");
    EXPECT_FAULT((fill<<<1, 1>>>(odd, 1)), "fill.*misaligned");
    EXPECT_FAULT((shared_overrun<<<1, 32>>>(out.data, 1)), "shared_overrun.*out of bounds");
    EXPECT_FAULT(cudaMemset(out.data, 0, 129), "out of bounds");
    fill<<<1, 32>>>(out.data, 1);
    EXPECT_FAULT(host[0] = *static_cast<volatile int*>(out.data), "host used the device.*fill");
    int* freed = Buffer<int>(32).data;
    EXPECT_FAULT((fill<<<1, 1>>>(freed, 1)), "fill.*freed");
}

TEST(Faults, LaunchLimits) {
    EXPECT_FAULT((fill<<<1, 1025>>>(nullptr, 0)), "fill.*limits.*1025");
    EXPECT_FAULT((fill<<<0, 32>>>(nullptr, 0)), "fill.*limits.*gridDim.x");
    EXPECT_FAULT((fill<<<dim3(1, 65536), 32>>>(nullptr, 0)), "fill.*limits.*gridDim.y");
    EXPECT_FAULT((fill<<<1, 32, 50'000>>>(nullptr, 0)), "fill.*limits.*shared");
    EXPECT_FAULT((bounded<<<1, 128>>>(nullptr)), "bounded.*limits.*64");
}

TEST(Faults, MeetingsAndOpcodes) {
    const Buffer<int> out(1);
    EXPECT_FAULT((half_shuffle<<<1, 32>>>(out.data)), "half_shuffle.*not all named lanes.*shfl");
    EXPECT_FAULT((half_barrier<<<1, 64>>>(out.data)), "half_barrier.*not all threads.*barrier");
    EXPECT_FAULT((exotic<<<1, 1>>>()), "exotic.*unknown opcode pmevent");
}

TEST(Strictness, NewMemoryIsPoisoned) { EXPECT_TRUE(std::isnan(Buffer<double>(1).read()[0])); }

TEST(Strictness, CopiesCompleteOnlyWhenCovered) {
    const Buffer<int> source(std::vector{5});
    int* arrived = nullptr;
    cudaStream_t mine{}, other{};
    cudaEvent_t before{}, after{};
    cudaMallocHost(&arrived, sizeof(int));
    for (cudaStream_t* stream : {&mine, &other}) cudaStreamCreate(stream);
    for (cudaEvent_t* event : {&before, &after}) cudaEventCreate(event);
    *arrived = 0;
    cudaEventRecord(before, mine);
    cudaMemcpyAsync(arrived, source.data, sizeof(int), cudaMemcpyDeviceToHost, mine);
    cudaEventRecord(after, mine);
    cudaStreamSynchronize(other);
    cudaEventSynchronize(before);
    EXPECT_EQ(*arrived, 0);
    EXPECT_EQ(cudaEventQuery(after), cudaErrorNotReady);
    cudaStreamWaitEvent(other, after);
    cudaStreamSynchronize(other);
    EXPECT_EQ(*arrived, 5);
}

__global__ void racy(volatile int* count) {
    if (threadIdx.x % 32 == 0) *count = *count + 1;
}

TEST(Strictness, ShuffledWarpsShowARace) {
    const Buffer<int> count(std::vector{0});
    racy<<<50, 256>>>(count.data);
    EXPECT_EQ(count.read()[0] < 400, std::getenv("PTXSIM_SHUFFLE") != nullptr);
}

__global__ void three_products(double* x) {
    const double a = x[threadIdx.x];
    x[threadIdx.x] = __dmul_rn(__dmul_rn(__dmul_rn(a, a), a), a);
}

TEST(Counters, CountKnownWork) {
    read_counters();
    const Buffer<double> x(std::vector<double>(64, 1));
    three_products<<<1, 48>>>(x.data);
    x.read();
    cudaMemset(x.data, 0, 8);
    const Counted count = read_counters();
    EXPECT_EQ(count("operations"), 4);
    EXPECT_EQ(count("threads"), 48);
    EXPECT_EQ(count("launches"), 1);
    EXPECT_EQ(count("allocations"), 1);
    EXPECT_EQ(count("synchronizations"), 2);
    EXPECT_EQ(count("bytes_to_device"), 512);
    EXPECT_EQ(count("bytes_to_host"), 512);
    EXPECT_EQ(count("double_operations"), 3 * 48);
    EXPECT_EQ(count("sectors"), 2 * 48 * 8 / 32);
    EXPECT_EQ(count("active_lanes"), 24 * count("warp_instructions"));

    const Buffer<int> spread(std::size_t{32} * 8);
    fill<<<1, 32>>>(spread.data, 8);
    EXPECT_EQ(read_counters()("sectors"), 32);
}

}  // namespace
