// A neighbour list written out in full, for kernels that give each particle one lane.
#pragma once

#include "neighbor/neighbor_list.hpp"

namespace hx {

class NeighborTable {
  public:
    /// Makes the rows again if the list has been built since, and says whether it did. In fixed
    /// precision a row is in order of tag, which does not depend on ranks, threads or the buffer.
    bool update(const State& state, const NeighborList& list, int bundle);

    /// All rows of a bundle are equally deep. Short ones are padded with their own particle's slot.
    BundledRows rows() const { return {bundle_, first_row_.span().data, entries_.as<int>().data}; }
    /// These two may be upper bounds.
    int row_count() const { return static_cast<int>(entries_.size()) / bundle_; }
    int deepest() const { return deepest_; }
    /// The site that each slot stands for.
    Span<const Site> slots() const { return slots_; }
    /// The slot of each owned particle, and of the last again for the lanes that are left over.
    Span<const int> homes() const { return home_.span(); }

    /// Every pair, from each end that is owned.
    std::vector<ListedPair> download() const;

    // Public because nvcc allows no kernels in private functions.
    void lay_out(int owned, int most_neighbors);
    void put_in_order(const State& state, const Sites& sites);

  private:
    std::uint64_t generation_ = 0;
    int bundle_ = 1, deepest_ = 0;
    Span<const Site> slots_;
    Array<int> length_, first_row_, entries_, home_;
};

}  // namespace hx
