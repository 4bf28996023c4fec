// Copies of neighbouring ranks' particles, placed after the owned ones. A ghost arrives with its
// periodic shift applied, so one particle may be here twice.
#pragma once

#include "domain/route.hpp"
#include "state/state.hpp"

namespace hx {

class Ghosts {
  public:
    /// Chooses and fetches all particles within `width` of this domain.
    void exchange(State& state, const Decomposition& domains, double width);

    /// Fetches new positions of the same ghosts.
    void update(State& state, const Decomposition& domains);

  private:
    Route route_;
    Array<std::uint32_t> directions_;
};

}  // namespace hx
