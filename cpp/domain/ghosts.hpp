// Copies of neighbouring ranks' particles, placed after the owned ones. A ghost arrives with its
// periodic shift applied, so one particle may be here twice.
#pragma once

#include "domain/route.hpp"
#include "state/state.hpp"

namespace hx {

class Ghosts final : public Halo {
  public:
    /// Chooses and fetches all particles within `width` of this domain, and those that share a
    /// needed group with an owned one, however far into a neighbouring domain they are.
    void exchange(State& state, const Decomposition& domains, double width, GhostNeeds needs);

    /// Fetches new positions of the same ghosts, and their velocities if those are needed.
    void update(State& state, const Decomposition& domains);

    void spread(const Communicator& ranks, RawArray& field) override {
        route_.append(ranks, std::array{&field}, static_cast<int>(directions_.size()));
    }
    Returns send_back(const Communicator& ranks, const RawArray& by_ghost) override {
        return route_.send_back(ranks, by_ghost);
    }

    /// Adds the directions in which particles must go for their groups' sake.
    void address_partners(State& state, const Decomposition& domains, unsigned kinds);

  private:
    Route route_, announcements_;
    Array<std::uint32_t> directions_, announced_, heard_;
    TagMap map_;
    bool with_velocities_ = false;
};

}  // namespace hx
