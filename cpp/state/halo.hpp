// Lets a force pass values of its own between owned particles and their ghosts.
#pragma once

#include <functional>

#include "base/array.hpp"
#include "base/communicator.hpp"
#include "base/sites.hpp"

namespace hx {

/// What other ranks worked out for their ghosts of the owned particles.
struct Returns {
    const void* records = nullptr;  // null if there are no ghosts
    const int *first = nullptr, *order = nullptr;

    template <class Record, class Visit>
    HX_DEVICE void visit(int i, const Visit& visit) const {
        if (records == nullptr) return;
        for (int k = first[i]; k < first[i + 1]; ++k)
            visit(static_cast<const Record*>(records)[order[k]]);
    }
};

/// All ranks must make the same calls, also those that own nothing.
class Halo {
  public:
    virtual ~Halo() = default;

    /// Extends an array over the owned particles by the values of the ghosts.
    virtual void spread(const Communicator& ranks, RawArray& field) = 0;

    /// Sends a record for each ghost to its owner. Those that arrive last until the next exchange.
    virtual Returns send_back(const Communicator& ranks, const RawArray& by_ghost) = 0;

    /// By owned particle: not 0 if any ghost may be within its reach.
    virtual const std::uint32_t* at_border() const = 0;
    /// Waits for the ghosts' positions, if they are still under way.
    void await() {
        if (on_await) std::exchange(on_await, {})();
    }

    std::function<void()> on_await;  // empty unless they are
    GhostShifts shifts;
};

}  // namespace hx
