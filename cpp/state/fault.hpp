// Lets a kernel report a broken bond or the like without a synchronisation of its own.
#pragma once

#include "base/array.hpp"
#include "base/atomic.hpp"
#include "state/membership.hpp"

namespace hx {

struct Fault {
    const char* reason;  // points to host memory, and is null while all is well
    std::uint64_t step;
    int kind;
    std::uint32_t tag[Membership::most_members];
    double length;  // negative if it is not known
};

/// What a kernel takes in order to raise a fault.
struct Alarm {
    int* taken;
    Fault* fault;
    std::uint64_t step;

    /// Records a fault of a bonded group. If several threads call, only the first is reported.
    HX_DEVICE void raise(const char* reason, int kind, const std::uint32_t* tags,
                         double length) const {
        if (compare_and_swap(taken, 0, 1) != 0) return;
        *fault = {reason, step, kind, {}, length};
        for (int m = 0; m < group_kind::members(kind); ++m) fault->tag[m] = tags[m];
    }
};

class FaultLine {
  public:
    FaultLine() { clear(); }

    Alarm alarm(std::uint64_t step) const { return {taken_.as<int>().data, fault(), step}; }

    // For the host, once a reduction has waited for the kernels.
    Fault* fault() const { return static_cast<Fault*>(mailbox_.get()); }
    bool raised() const { return fault()->reason != nullptr; }
    void clear() {
        taken_.assign_zeros(1);
        *fault() = {};
    }
    /// Waits for the kernels, and says whether one has raised a fault.
    bool await() const { return taken_.download()[0] != 0; }

  private:
    Array<int> taken_;
    std::shared_ptr<void> mailbox_ = backend::allocate_mailbox(sizeof(Fault));
};

}  // namespace hx
