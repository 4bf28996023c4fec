// The pairs of grains that may touch, each listed once, and their tangential springs.
#pragma once

#include "force/manybody/many_body_force.hpp"

namespace hx {

/// A pair is evaluated once on every rank that owns one of its grains. Each grain then sums its
/// pairs' results in the order of its row, unless a lone thread has added them as it went. The law
/// is exactly antisymmetric, so it does not matter which grain comes first, and fixed precision has
/// the same bits on any ranks.
///
/// During a run the springs are kept here, by pair. They are written to the particles' history only
/// when something needs that, such as a migration or a checkpoint.
class Contacts : public std::enable_shared_from_this<Contacts> {
  public:
    /// An element of the history: the stretch as its grain sees it, and the partner's tag plus one.
    using Spring = Quad<double>;

    /// What kernels read. The arrays by pair are padded to whole registers with the last pair.
    template <class Real>
    struct View {
        int count, padded;
        const int *grain[2], *slot[2];
        Real* stretch[3];
        /// By entry of the rows: twice the pair's number, and 1 or -1 as the row's grain is its
        /// first or second. An entry that is no pair has the number `padded`.
        const int* pair;
        const Real* sign;
    };

    /// Lists the pairs of new rows. `body` has a number other than 0 for each grain that is in a
    /// body, or is empty. Collective.
    template <class Real>
    void find(const State& state, const NeighborTable& table, Span<const std::uint32_t> body);

    /// Returns the pairs, after taking their springs from the history if they are not here already.
    template <class Real>
    View<Real> current(const Particles& particles, const std::string& history);

    // Public because nvcc allows no kernels in private functions.
    template <class Real>
    void take_springs(const Particles& particles, const std::string& history);
    template <class Real>
    void give_springs(const Particles& particles, const std::string& history);

    /// One of a grain's places in the history.
    struct End {
        int pair;  // twice its number, plus 1 for the second grain; negative if unused
        std::uint32_t partner;
    };

  private:
    int count_ = 0, padded_ = 0, ends_each_ = 0;
    bool has_springs_ = false;
    Array<int> first_pair_, grains_, slots_, pair_of_entry_;
    Array<End> ends_;
    Array<std::byte> signs_, stretches_;
};

}  // namespace hx
