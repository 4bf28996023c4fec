// Ghosts are copies of neighbouring ranks' particles, stored after the owned ones. A ghost arrives
// with its periodic shift applied, so a rank may hold several ghosts of one particle.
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

    /// The same for positions alone, in two halves.
    void send_positions(State& state, const Decomposition& domains);
    void receive_positions(State& state);

    /// A particle that has a ghost in reach is itself sent to that one's rank.
    const std::uint32_t* at_border() const override { return directions_.span().data; }
    void spread(const Communicator& ranks, RawArray& field) override {
        route_.append(ranks, std::array{&field}, static_cast<int>(directions_.size()));
    }
    Returns send_back(const Communicator& ranks, const RawArray& by_ghost) override {
        return route_.send_back(ranks, by_ghost);
    }

    /// Adds to `directions_`, so that each particle also goes to the ranks that own its partners.
    /// `kinds` has a bit for each kind of bonded group that counts.
    void address_partners(State& state, const Decomposition& domains, unsigned kinds);

  private:
    Route route_, announcements_;
    Array<std::uint32_t> directions_, announced_, heard_;
    TagMap map_;
    bool with_velocities_ = false;
};

}  // namespace hx
