// The GPU's ways to run a kernel.
#pragma once

#include <cub/block/block_reduce.cuh>

#include "base/vector.hpp"
#include "launch.hpp"

namespace hx::gpu {

inline constexpr int block_size = 256;

/// Asking for one resident block stops ptxas from spilling registers to make room for more.
template <int Team, class Kernel>
__global__ void __launch_bounds__(block_size, 1) for_each(Gate gate, int n, Kernel kernel) {
    const unsigned i = blockIdx.x * (block_size / Team) + threadIdx.x / Team;
    if (i < static_cast<unsigned>(n) && !gate.closed()) kernel(static_cast<int>(i));
}

template <class Kernel>
__global__ void __launch_bounds__(1, 1) once(Gate gate, Kernel kernel) {
    if (!gate.closed()) kernel();
}

/// Reduces in a single launch. The last block to finish merges the results of all blocks in a fixed
/// order, so the bits do not depend on which block that is.
template <class Result, class Kernel, class Finish>
__global__ void __launch_bounds__(block_size)
    reduce(Gate gate, int n, Kernel kernel, Result* partial, unsigned* blocks_done, Finish finish) {
    if (gate.closed()) return;  // `finish` may close it, but only after every block has passed
    // Raking merges a third as often, but needs shared memory for the results of most threads.
    constexpr auto method = sizeof(Result) <= 64 ? cub::BLOCK_REDUCE_RAKING_COMMUTATIVE_ONLY
                                                 : cub::BLOCK_REDUCE_WARP_REDUCTIONS;
    using BlockReduce = cub::BlockReduce<Result, block_size, method>;
    __shared__ typename BlockReduce::TempStorage storage;
    const auto merge = [](const Result& a, const Result& b) { return Result::merge(a, b); };

    Result result = Result::identity();
#pragma unroll 1
    for (unsigned i = blockIdx.x * block_size + threadIdx.x; i < static_cast<unsigned>(n);
         i += gridDim.x * block_size) {
        result = merge(result, kernel(static_cast<int>(i)));
    }
    result = BlockReduce(storage).Reduce(result, merge);
    if (gridDim.x > 1) {
        bool last = false;
        if (threadIdx.x == 0) {
            partial[blockIdx.x] = result;
            __threadfence();
            last = atomicInc(blocks_done, gridDim.x - 1) == gridDim.x - 1;  // and wraps to 0
            __threadfence();
        }
        if (__syncthreads_or(last) == 0) return;
        result = Result::identity();
#pragma unroll 1
        for (unsigned b = threadIdx.x; b < gridDim.x; b += block_size) {
            result = merge(result, partial[b]);
        }
        result = BlockReduce(storage).Reduce(result, merge);
    }
    if (threadIdx.x == 0) finish(result);
}

}  // namespace hx::gpu

namespace hx::backend {

/// Calls kernel(i) for i in [0, n), in any order, from each of `Team` consecutive threads.
template <int Team, class Kernel>
void for_each_team(int n, const Kernel& kernel) {
    if (n <= 0) return;
    gpu::launch(gpu::for_each<Team, Kernel>, gpu::blocks_for(n, gpu::block_size / Team),
                gpu::block_size, n, kernel);
}

/// Calls kernel(i) for i in [0, n), in any order.
template <class Kernel>
void for_each(int n, const Kernel& kernel) {
    for_each_team<1>(n, kernel);
}

/// Calls kernel() on the device.
template <class Kernel>
void once(const Kernel& kernel) {
    gpu::launch(gpu::once<Kernel>, 1, 1, kernel);
}

/// Merges kernel(i) over [0, n), and calls finish(result) on the device. The kernel runs once for
/// each i, and may write. Reductions share scratch memory, so a Branch must have none.
template <class Result, int Stride = 1, class Kernel, class Finish>
void reduce_then(int n, const Kernel& kernel, const Finish& finish) {
    static_assert(Stride == 1, "a thread has one lane");
    static_assert(sizeof(Result) <= gpu::Workspace::most_result_bytes);
    gpu::Workspace& space = gpu::workspace();
    const int blocks =
        std::clamp(gpu::blocks_for(n, gpu::block_size), 1, gpu::Workspace::most_reduction_blocks);
    gpu::launch(gpu::reduce<Result, Kernel, Finish>, blocks, gpu::block_size, std::max(n, 0),
                kernel, space.partial.as<Result>().data, space.blocks_done.span().data, finish);
}

/// The same, but waits for the result and returns it.
template <class Result, int Stride = 1, class Kernel>
Result reduce(int n, const Kernel& kernel) {
    if (n <= 0) return Result::identity();
    gpu::leave_queue();
    gpu::Workspace& space = gpu::workspace();
    reduce_then<Result, Stride>(n, kernel, Keep{static_cast<Result*>(space.result.data())});
    return space.await_result<Result>();
}

}  // namespace hx::backend
