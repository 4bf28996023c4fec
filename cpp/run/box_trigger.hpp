// Lets what was fitted to a box, such as a mesh, notice that a barostat has outgrown it.
#pragma once

#include "base/trigger.hpp"
#include "state/state.hpp"

namespace hx {

/// Fires while the length of any edge is outside its range. It must not outlive the state.
class BoxOutgrown final : public trigger::Trigger {
  public:
    using Lengths = std::array<double, 3>;

    BoxOutgrown(const State& state, Lengths shortest, Lengths longest)
        : state_(state), shortest_(shortest), longest_(longest) {}

    bool compute(std::uint64_t /*step*/) const override {
        for (int axis = 0; axis < state_.box.dimensions(); ++axis) {
            const double length = norm(state_.box.edge(axis));
            if (length < shortest_[axis] || length > longest_[axis]) return true;
        }
        return false;
    }

  private:
    const State& state_;
    Lengths shortest_, longest_;
};

}  // namespace hx
