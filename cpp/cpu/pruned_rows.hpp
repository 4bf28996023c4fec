// The tile loop's own, shorter list: the parts of tiles that could come into range within a few
// steps. It is cut from the cluster list several times between searches.
#pragma once

#include "cpu/row_search.hpp"

namespace hx::cpu {

class ClusterList;

/// What is left out adds exact zeros, so results do not depend on when rows were pruned.
class PrunedRows {
  public:
    /// The tiles that a loop works on at once. Empty masks pad both kinds of entry to a multiple.
    static constexpr int group = vector_registers >= 32 ? 4 : 2;

    /// A row for each home and each part of a tile, one after another. A mask is that part's.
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

    /// Prunes again, unless every pair that is within `cutoff` must still be listed.
    template <class Real>
    void update(const ClusterList& list, double cutoff);

    const Block& block(int b) const { return blocks_[b]; }

  private:
    template <class Real>
    void prune(const ClusterList& list, int b, double reach);

    std::vector<Block> blocks_;
    double reach_ = 0;  // within which no pair is missing
};

}  // namespace hx::cpu
