// for_each and reduce on the GPU.
#pragma once

#include <cub/block/block_reduce.cuh>

#include "runtime.hpp"

namespace hx::gpu {

inline constexpr int block_size = 256;

/// Asking for one resident block stops ptxas from spilling registers to make room for more.
template <int Team, class Kernel>
__global__ void __launch_bounds__(block_size, 1) for_each(int n, Kernel kernel) {
    const unsigned i = blockIdx.x * (block_size / Team) + threadIdx.x / Team;
    if (i < static_cast<unsigned>(n)) kernel(static_cast<int>(i));
}

/// Reduces in a single launch. The last block to finish merges the results of all blocks in a fixed
/// order, so the bits do not depend on which block that is.
template <class Result, class Kernel>
__global__ void __launch_bounds__(block_size)
    reduce(int n, Kernel kernel, Result* partial, unsigned* blocks_done, Result* total) {
    using BlockReduce = cub::BlockReduce<Result, block_size, cub::BLOCK_REDUCE_WARP_REDUCTIONS>;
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
    if (threadIdx.x == 0) *total = result;
}

}  // namespace hx::gpu

namespace hx::backend {

/// Calls kernel(i) for i in [0, n), in any order, from each of `Team` consecutive threads.
template <int Team, class Kernel>
void for_each_team(int n, const Kernel& kernel) {
    if (n <= 0) return;
    gpu::for_each<Team><<<gpu::blocks_for(n, gpu::block_size / Team), gpu::block_size>>>(n, kernel);
    gpu::check_launch();
}

/// Calls kernel(i) for i in [0, n), in any order.
template <class Kernel>
void for_each(int n, const Kernel& kernel) {
    for_each_team<1>(n, kernel);
}

/// Merges kernel(i) over [0, n). The kernel runs once for each i, and may write.
template <class Result, int Stride = 1, class Kernel>
Result reduce(int n, const Kernel& kernel) {
    static_assert(Stride == 1, "a thread has one lane");
    static_assert(sizeof(Result) <= gpu::Workspace::most_result_bytes);
    if (n <= 0) return Result::identity();
    gpu::Workspace& space = gpu::workspace();
    const int blocks =
        std::min(gpu::blocks_for(n, gpu::block_size), gpu::Workspace::most_reduction_blocks);
    gpu::reduce<<<blocks, gpu::block_size>>>(n, kernel, space.partial.as<Result>().data,
                                             space.blocks_done.span().data,
                                             static_cast<Result*>(space.result.data()));
    gpu::check_launch();
    return space.await_result<Result>();
}

}  // namespace hx::backend
