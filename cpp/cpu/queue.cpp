// The CPU does all work at once.
#include "base/queue.hpp"

#include <stdexcept>

namespace hx::backend {

bool runs_ahead() { return false; }
void unless(const int* flag, const std::function<void()>& work) {
    if (*flag == 0) work();
}

bool can_queue() { return false; }
Brake open_queue() { throw std::logic_error("The CPU has no queue."); }
bool queue_is_open() { return false; }
void submit_queued() {}
void close_queue() {}
void await_results() {}
bool braked() { return false; }

// NOLINTBEGIN(readability-convert-member-functions-to-static): the GPU's need the members
void Branch::fork(const std::function<void()>& work) { work(); }
void Branch::join() const {}
// NOLINTEND(readability-convert-member-functions-to-static)

}  // namespace hx::backend
