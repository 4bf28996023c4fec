#include "tasks.hpp"

#include <algorithm>
#include <random>
#include <utility>

#include "counters.hpp"
#include "fault.hpp"

namespace ptxsim {
namespace {

/// The tasks that have not run, in the order of their making. The host knows all others to be over.
Tasks& pending() {
    static auto* const all = new Tasks;
    return *all;
}

/// Gives a new number to the pending tasks among the goals and before them, and returns it.
std::uint64_t visit(const Tasks& goals) {
    static std::uint64_t visits = 0;
    ++visits;
    for (const auto& goal : goals) {
        if (goal) goal->visit = visits;
    }
    for (auto task = pending().rbegin(); task != pending().rend(); ++task) {
        if ((*task)->visit != visits) continue;
        for (const auto& earlier : (*task)->after) earlier->visit = visits;
    }
    return visits;
}

void run(Task& task) {
    static double clock = 0;
    Footprint::current = task.beside.empty() ? nullptr : &task.footprint;
    task.ended_at = clock += std::exchange(task.work.run, nullptr)();
    Footprint::current = nullptr;
    task.after.clear();
    for (const auto& other : std::exchange(task.beside, {})) {
        const auto conflict = task.footprint.conflict_with(other->footprint);
        if (!conflict) continue;
        const char* verbs[] = {" reads", " writes", " atomically updates"};
        fail("unordered access: ", task.work.name, verbs[static_cast<int>(conflict->first)],
             " memory that ", other->work.name, verbs[static_cast<int>(conflict->second)]);
    }
}

}  // namespace

std::shared_ptr<Task> add_task(Work work, Tasks after) {
    std::erase_if(after, [](const auto& task) { return !task || task->done(); });
    auto task = std::make_shared<Task>();
    task->work = std::move(work);
    task->after = std::move(after);
    if (task->work.kind != Work::Kind::marker) {
        ++counters().operations;
        if (task->work.kind == Work::Kind::kernel) ++counters().launches;
        const std::uint64_t earlier = visit(task->after);
        for (const auto& other : pending()) {
            if (other->visit == earlier || other->work.kind == Work::Kind::marker) continue;
            other->beside.push_back(task);
            task->beside.push_back(other);
        }
    }
    return pending().emplace_back(std::move(task));
}

void complete(const Tasks& goals) {
    static std::minstd_rand random(static_cast<unsigned>(setting("PTXSIM_ORDER", 1)) * 7919UL);
    const std::uint64_t needed = visit(goals);
    std::unordered_map<Task*, std::vector<Task*>> followers;
    std::unordered_map<Task*, int> awaited;
    std::vector<Task*> ready;
    for (const auto& task : pending()) {
        if (task->visit != needed) continue;
        for (const auto& earlier : task->after) {
            if (earlier->done()) continue;
            followers[earlier.get()].push_back(task.get());
            ++awaited[task.get()];
        }
        if (awaited[task.get()] == 0) ready.push_back(task.get());
    }
    while (!ready.empty()) {
        std::swap(ready[random() / 16 % ready.size()], ready.back());
        Task* task = ready.back();
        ready.pop_back();
        run(*task);
        for (Task* follower : followers[task]) {
            if (--awaited[follower] == 0) ready.push_back(follower);
        }
    }
    std::erase_if(pending(), [](const auto& task) { return task->done(); });
}

}  // namespace ptxsim
