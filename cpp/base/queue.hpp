// Lets the host queue work ahead of a GPU without waiting for it. The CPU does all work at once,
// and never opens a queue.
//
// The host queues steps on the guess that it need not act between them. If a kernel finds otherwise
// it pulls the brake, and all that was queued behind it does nothing.
#pragma once

#include <functional>

#include "base/portability.hpp"

namespace hx::backend {

struct Brake {
    int *on_device = nullptr, *for_host = nullptr;

    HX_DEVICE void pull() const { *on_device = *for_host = 1; }
};

/// While a queue is open, anything that needs the device's results or the default stream closes it
/// first. If the brake has been pulled there are no such results, and this is thrown.
struct Braked {};

/// Whether kernels run while the host goes on.
bool runs_ahead();
/// Calls `work`, whose kernels do nothing if an earlier one has set the flag. Its fills, copies and
/// transforms may still be made.
void unless(const int* flag, const std::function<void()>& work);

/// Whether a queue may be opened.
bool can_queue();
Brake open_queue();
bool queue_is_open();
/// Sends the work since the last call to the device, as one graph.
void submit_queued();
/// Waits for all work, if the queue is still open.
void close_queue();
/// Waits for all work, so that the host may read what it has left in mailboxes. It closes any open
/// queue, and throws Braked if that was stopped.
void await_results();
/// Whether the last queue's brake has been pulled. Until it is closed, "no" may mean "not yet".
bool braked();

/// Work that need not wait for what is queued after it, nor hold that up, until it is joined.
class Branch {
  public:
    /// Outside a queue, this only calls `work`.
    void fork(const std::function<void()>& work);
    /// What follows waits for the branch. So does whatever follows `submit_queued`.
    void join() const;

  private:
    [[maybe_unused]] unsigned long graph_ = 0;  // the number of the graph that it is part of
    [[maybe_unused]] int last_node_ = -1;
};

}  // namespace hx::backend
