// The cluster list as the tile loop reads it: with each pair once, so that Newton's third law also
// serves across periodic faces and between threads.
#pragma once

#include "cpu/row_search.hpp"

namespace hx::cpu {

class ClusterList;

/// The cluster list has a pair twice if it crosses a periodic face or joins two shares. Here one of
/// the two is left out, and the other's reaction goes to its particle after the loop. A pair with a
/// ghost is computed on both ranks, and its reaction is dropped.
///
/// A share sums the reactions on each cluster that it touches in a *place* of its own. Most of its
/// homes take turns in a ring that stays in the cache: their reactions come from earlier rows, and
/// so are complete when their own row is. Other clusters keep a place until the loop ends.
class HalfList {
  public:
    /// A reaction that a particle gets after the loop.
    struct Return {
        int particle;
        std::uint32_t slot;  // four times the place, plus the site's number in its cluster
    };

    /// The table of places has their numbers times this, which divides the size of every kind of
    /// place. What remains is small enough for a processor to multiply by for free.
    static constexpr int place_step = 3 * sizeof(Pack<float>);

    struct Places {
        std::size_t ring = 0, count = 0;  // the ring has the first places
        /// By cluster, from `first_cluster` on. The entries are eight bytes long, so that a handle
        /// is their offset.
        std::vector<std::uint64_t> of_cluster;
        int first_cluster = 0;
        std::vector<int> lasting;  // the clusters of the places after the ring
        /// For each of as many ranges of particles as there are shares. One thread serves a range.
        std::vector<std::vector<Return>> returns;
    };

    /// The entries of a RowBlock that are kept. Row r has those from first[r] to first[r + 1].
    struct Block {
        std::array<std::size_t, RowBlock::rows + 1> first{};
        std::vector<RowBlock::Handle> cluster;
        std::vector<std::uint16_t> mask;
    };

    void make(const ClusterList& list);

    /// The homes, and the other clusters that have a site of any kept pair.
    std::span<const int> used() const { return used_; }
    const Block& block(int b) const { return blocks_[b]; }
    const Places& places(int share) const { return places_[share]; }

  private:
    void classify_slots(const ClusterList& list);
    /// Flags, in `lasting`, the clusters that get reactions from outside the ring.
    void halve_block(const ClusterList& list, int b, std::uint8_t* lasting);
    void assign_places(const ClusterList& list, int share,
                       const std::vector<std::uint8_t>& lasting);

    /// A bit for each slot of a cluster.
    struct alignas(4) Roles {
        std::uint8_t owned;
        std::uint8_t partner;   // not owned, and its pairs with owned particles are kept
        std::uint8_t backward;  // an image whose pairs are left out
    };
    bool backward_in_homes_ = false;
    std::vector<Roles> roles_;
    std::vector<int> used_;
    std::vector<Block> blocks_;
    std::vector<Places> places_;
};

}  // namespace hx::cpu
