// OpenMP threads over independent tasks. No result depends on the number of threads.
#pragma once

#include <exception>

namespace hx::cpu {

/// The threads that work started from this thread may use.
int threads();
void set_threads(int count);

/// Runs tasks of similar cost. Each thread keeps its range from call to call, and so its cache.
/// Tasks must not throw.
template <class Task>
void for_even_tasks(int count, const Task& task) {
    const int team = threads();
    if (team == 1 || count <= 1) {
        for (int t = 0; t < count; ++t) task(t);
        return;
    }
#pragma omp parallel for num_threads(team) schedule(static)
    for (int t = 0; t < count; ++t) task(t);
}

/// Runs tasks of unequal cost, which may throw.
template <class Task>
void for_uneven_tasks(int count, const Task& task) {
    const int team = threads();
    if (team == 1 || count <= 1) {
        for (int t = 0; t < count; ++t) task(t);
        return;
    }
    std::exception_ptr failure;
#pragma omp parallel for num_threads(team) schedule(guided)
    for (int t = 0; t < count; ++t) {
        try {
            task(t);
        } catch (...) {
#pragma omp critical(hx_task_failure)
            failure = std::current_exception();
        }
    }
    if (failure) std::rethrow_exception(failure);
}

}  // namespace hx::cpu
