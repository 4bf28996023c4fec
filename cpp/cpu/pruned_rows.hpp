// The tile loop's own, shorter list: the parts of tiles that could come into range within a few
// steps. It is cut from the half list many times between searches.
#pragma once

#include "cpu/half_list.hpp"

namespace hx::cpu {

/// Rows are pruned at *reference* positions, to the cutoff plus a margin. They hold every pair in
/// range for as long as each site is within half of that margin of its reference. The references
/// are where the sites will be a little later if they fly on, so a site first approaches its
/// reference and then leaves it, and the rows last twice as long as with present positions.
///
/// The pairs that pruning leaves out would add exact zeros, so results do not depend on when the
/// rows were pruned.
class PrunedRows {
  public:
    /// Each row is padded with empty masks to a multiple of this many entries.
    static constexpr int group = 4;
    static int padded(int length) { return (length + group - 1) / group * group; }

    /// The pruned copy of a RowBlock. Each home has one row for each register-sized part of a tile,
    /// and a mask holds only the bits of that part, as `Tile::infinite_unless` takes them. Rows
    /// follow one another without gaps.
    struct Block {
        std::vector<int> length;
        std::vector<RowBlock::Handle> cluster;
        std::vector<std::uint16_t> mask;
    };

    /// Says that the list has been built anew.
    void forget() { known_ = 0; }
    /// Says that the list has new positions.
    void sites_moved() { moved_ = true; }

    /// Prunes again, unless the present rows are sure to hold every pair within `cutoff`. `cost`
    /// is the time of one pruning over that of the loop.
    template <class Real>
    void update(const ClusterList& list, double cutoff, double cost);

    const HalfList& half() const { return half_; }
    const Block& block(int b) const { return blocks_[b]; }

    /// Coordinates as 16-bit integers that wrap around, so that one AVX2 register tests a whole
    /// tile. The list's reach is between 2^13 and 2^14 units. Wrapping can only shorten distances,
    /// and the wrapped ones still obey the triangle inequality, so no pair is lost to it.
    struct Coarse {
        std::int16_t axis[3][cluster_size];
    };

  private:
    template <class Real>
    void follow(const ClusterList& list);
    double choose_references(double cutoff, double buffer, double cost);
    template <class Real>
    void prune(const ClusterList& list, int b, double reach);

    HalfList half_;
    std::vector<Block> blocks_;
    /// The references by cluster, and the last three positions of the clusters in use, newest
    /// first.
    Array<Coarse> reference_, recent_[3];
    int known_ = 0;  // how many of those positions there have been since the list was built
    bool moved_ = false;
    // These lengths are in coarse units.
    double reach_ = 0;        // the rows hold every listed pair whose references are this close
    double farthest_ = 0;     // no site is farther from its reference
    double stride_ = -1;      // the longest move in one step, when it was last measured
    double persistence_ = 0;  // the correlation of successive moves, likewise
};

}  // namespace hx::cpu
