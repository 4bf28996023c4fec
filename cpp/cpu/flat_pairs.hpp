// The batch loop's own list: the pairs that one force may need, written out one by one.
#pragma once

#include "cpu/row_search.hpp"

namespace hx::cpu {

class ClusterList;

/// Sparse tiles are mostly empty, so going through them on every step would waste most lanes. A
/// force with shorter cutoffs than its list, or none for some types, also leaves out the pairs that
/// only other forces need.
class FlatPairs {
  public:
    /// The pairs of a RowBlock: first the mutual ones, and then the one-sided. A whole register may
    /// be read from any pair, and holds valid numbers.
    struct Block {
        static constexpr int home_sites = RowBlock::rows * cluster_size;

        /// Twice the number of one end among the block's home sites, and twice the slot of the
        /// other. As with a RowBlock::Handle, the factor saves the inner loop a shift.
        std::vector<std::uint8_t> home;
        std::vector<std::uint32_t> other;
        std::size_t mutual = 0, count = 0;
    };

    /// `cutoffs2` runs over the pairs of types. If it is empty, all of the list's pairs are kept.
    void make(const ClusterList& list, std::vector<double> cutoffs2);

    const std::vector<double>& cutoffs2() const { return cutoffs2_; }
    const Block& block(int b) const { return blocks_[b]; }

  private:
    std::vector<double> cutoffs2_;
    std::vector<Block> blocks_;
};

}  // namespace hx::cpu
