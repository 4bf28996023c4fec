// The CPU's ways to run a kernel.
#pragma once

#include <algorithm>
#include <vector>

#include "base/backend.hpp"
#include "cpu/threads.hpp"

namespace hx::backend {

/// The chunk size is constant, so that sums round alike for any number of threads.
inline constexpr int chunk_size = 1024;

inline int chunk_count(int n) { return n / chunk_size + (n % chunk_size > 0 ? 1 : 0); }

/// Calls kernel(i) for i in [0, n), in any order.
template <class Kernel>
void for_each(int n, const Kernel& kernel) {
    cpu::for_even_parts(n, chunk_size, [&](int begin, int end) __attribute__((flatten)) {
        const Kernel local = kernel;  // a copy cannot alias the arrays, so it stays in registers
        for (int i = begin; i < end; ++i) local(i);
    });
}

/// Merges kernel(i) over every `Stride`th i of [0, n). The kernel runs once for each, and may
/// write.
template <class Result, int Stride = 1, class Kernel>
Result reduce(int n, const Kernel& kernel) {
    const auto reduce_chunk = [&](int chunk) __attribute__((flatten)) {
        const Kernel local = kernel;
        const int begin = chunk * chunk_size;
        const int end = begin + std::min(chunk_size, n - begin);
        Result result = Result::identity();
        for (int i = begin; i < end; i += Stride) result = Result::merge(result, local(i));
        return result;
    };
    std::vector<Result> partial(chunk_count(n));
    cpu::for_even_tasks(chunk_count(n), [&](int chunk) { partial[chunk] = reduce_chunk(chunk); });
    Result result = Result::identity();
    for (const Result& part : partial) result = Result::merge(result, part);
    return result;
}

/// Calls finish(result) on the device, so that the host need not wait for the result.
template <class Result, int Stride = 1, class Kernel, class Finish>
void reduce_then(int n, const Kernel& kernel, const Finish& finish) {
    finish(reduce<Result, Stride>(n, kernel));
}

/// Calls kernel() on the device.
template <class Kernel>
void once(const Kernel& kernel) {
    kernel();
}

}  // namespace hx::backend
