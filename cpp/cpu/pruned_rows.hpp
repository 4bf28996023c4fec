// The tile loop's own, shorter list: the parts of tiles that could come into range within a few
// steps. It is cut from the cluster list several times between searches.
#pragma once

#include "cpu/row_search.hpp"

namespace hx::cpu {

class ClusterList;

/// The pairs that pruning leaves out would add exact zeros, so results do not depend on when the
/// rows were pruned.
class PrunedRows {
  public:
    /// The number of entries that the tile loop works on at once. A row's mutual and one-sided
    /// entries are each padded with empty masks to a multiple of it.
    static constexpr int group = vector_registers >= 32 ? 4 : 2;

    /// The pruned copy of a RowBlock. Each home has one row for each register-sized part of a tile,
    /// and a mask holds only the bits of that part. Rows follow one another without gaps.
    struct Block {
        struct Row {
            int mutual, one_sided;
        };
        std::vector<Row> row;
        std::vector<RowBlock::Handle> cluster;
        std::vector<std::uint16_t> mask;
    };

    void forget() { reach_ = 0; }
    /// Says that no site has moved farther than this since the last call.
    void follow(double displacement) { reach_ -= 2 * displacement; }

    /// Prunes again, unless the present rows are sure to hold every pair within `cutoff`.
    template <class Real>
    void update(const ClusterList& list, double cutoff);

    const Block& block(int b) const { return blocks_[b]; }

  private:
    template <class Real>
    void prune(const ClusterList& list, int b, double reach);

    std::vector<Block> blocks_;
    double reach_ = 0;  // no listed pair that is now closer than this is missing
};

}  // namespace hx::cpu
