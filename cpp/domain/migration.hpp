// Hands particles that have left this rank's domain to their new owners.
#pragma once

#include "domain/route.hpp"
#include "state/state.hpp"

namespace hx {

class Migration {
  public:
    /// Moves every particle that is outside this domain one domain closer to its owner, and returns
    /// how many left this rank. Positions must be inside the box.
    int hop(State& state, const Decomposition& domains);

  private:
    Route route_, membership_route_;
    Array<std::uint32_t> directions_, membership_directions_, stays_;
    Array<int> first_arrival_;
    Array<int> holes_, fillers_;
};

}  // namespace hx
