// OpenMP threads over independent tasks.
#pragma once

#include <algorithm>
#include <cstdint>
#include <exception>

namespace hx::cpu {

/// The threads that work started from this thread may use.
int threads();
void set_threads(int count);
/// Whether the caller is one of several threads at work. It then does any further tasks itself.
bool in_task();

template <bool Even, class Task>
void run_tasks(int count, const Task& task) {
    const int team = threads();
    if (team == 1 || count <= 1 || in_task()) {
        for (int t = 0; t < count; ++t) task(t);
        return;
    }
    std::exception_ptr failure;  // an exception may not leave a parallel region
    const auto guarded = [&](int t) {
        try {
            task(t);
        } catch (...) {
#pragma omp critical(hx_task_failure)
            failure = std::current_exception();
        }
    };
    if constexpr (Even) {  // NOLINT(bugprone-branch-clone): the pragmas differ
#pragma omp parallel for num_threads(team) schedule(static)
        for (int t = 0; t < count; ++t) guarded(t);
    } else {
#pragma omp parallel for num_threads(team) schedule(guided)
        for (int t = 0; t < count; ++t) guarded(t);
    }
    if (failure) std::rethrow_exception(failure);
}

/// Runs tasks of similar cost. Each thread gets the same range of tasks at every call, so their
/// data stay in its cache.
template <class Task>
void for_even_tasks(int count, const Task& task) {
    run_tasks<true>(count, task);
}

/// Divides [0, n) evenly among the threads, and calls task(begin, end) for each part. Parts begin
/// at multiples of 16, the most lanes. There is no more than one for each `grain` items.
template <class Task>
void for_even_parts(int n, int grain, const Task& task) {
    const std::int64_t parts = std::min(n / grain + (n % grain > 0 ? 1 : 0), threads());
    const auto edge = [&](std::int64_t k) {
        return k == parts ? n : static_cast<int>(n * k / parts) & ~15;
    };
    for_even_tasks(static_cast<int>(parts), [&](int part) { task(edge(part), edge(part + 1)); });
}

/// Runs tasks of unequal cost, which threads take as they become free.
template <class Task>
void for_uneven_tasks(int count, const Task& task) {
    run_tasks<false>(count, task);
}

}  // namespace hx::cpu
