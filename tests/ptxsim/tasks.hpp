// The device's work as a graph of tasks. A task is put off until the host waits for it, so that a
// missing synchronisation shows. Tasks then run in a random order that respects only their declared
// dependencies, and two that have no order between them must not touch the same memory.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "footprint.hpp"

namespace ptxsim {

struct Work {
    enum class Kind : std::uint8_t { marker, kernel, other };

    Kind kind = Kind::marker;
    std::string name;
    /// Returns how many seconds it took by a crude model, which only gives autotuners something
    /// repeatable to choose by.
    std::function<double()> run = [] { return 0.0; };
};

struct Task;
using Tasks = std::vector<std::shared_ptr<Task>>;

struct Task {
    Work work;
    Tasks after;
    /// The tasks that may run at the same time, until this one has run.
    Tasks beside;
    Footprint footprint;
    double ended_at = 0;
    int polls = 0;
    std::uint64_t visit = 0;  // the last search that reached it

    bool done() const { return !work.run; }
};

/// Counts the work, and puts it after those tasks, of which any may be null.
std::shared_ptr<Task> add_task(Work work, Tasks after);

/// Runs the goals and all that they come after.
void complete(const Tasks& goals);

}  // namespace ptxsim
