// The CPU's neighbour list: for each cluster, the clusters near it, each with a mask of pairs.
#pragma once

#include "cpu/flat_pairs.hpp"
#include "cpu/pruned_rows.hpp"
#include "cpu/site_coordinates.hpp"

namespace hx::cpu {

/// Rows are stored in blocks, and each thread works on a share of consecutive blocks. RowBlock
/// describes the entries.
class ClusterList final : public PairList {
  public:
    using PairList::PairList;

    void build(const Sites& sites, const Reach& reach, const Exclusions& exclusions) override;
    void refresh(const Sites& sites) override;
    void share_passes(const std::function<void()>& loops) const override;  // in pair_jobs.cpp
    Span<const Site> slots() const override { return grid_.slots.span(); }
    void count_neighbors(Span<int> count) const override;
    void write_neighbors(const BundledRows& rows) const override;
    Layout layout() const override {
        return {{grid_.sheets[0].x.bins, grid_.sheets[0].y.bins, 1}, grid_.fullest_column};
    }

    const ClusterGrid& grid() const { return grid_; }
    const std::vector<RowBlock>& blocks() const { return blocks_; }
    int shares() const { return shares_; }
    /// The first block of a share.
    int first_block(int share) const {
        return static_cast<int>(std::ssize(blocks_) * share / shares_);
    }
    int owned() const { return searched_.owned; }
    /// As the last build or refresh gave them.
    const Sites& sites() const { return coordinates_.sites(); }
    SiteCoordinates& coordinates() const { return coordinates_; }
    /// What the last build was asked for.
    const Reach& wanted() const { return wanted_; }
    /// The longest reach, with an allowance for rounding.
    double reach() const { return reach_; }
    double quantum() const { return coordinates_.quantum(); }
    /// The length that a difference of 1 between the pair loops' coordinates stands for.
    double unit() const { return precision() == Precision::mixed ? quantum() : 1; }
    /// Whether the rows that a force with this cutoff needs are long, and so their tiles well
    /// filled.
    bool dense(double cutoff) const;

    std::span<const ClusterGrid::Home> homes_of(int block) const {
        const auto rest = std::span(grid_.homes).subspan(std::size_t{RowBlock::rows} * block);
        return rest.first(std::min<std::size_t>(rest.size(), RowBlock::rows));
    }

    /// The listed pairs that may come within these cutoffs, whose squares are given by pair of
    /// types. Forces with the same cutoffs share them.
    template <class Real>
    const FlatPairs& flat(std::span<const Real> cutoffs2) const;

    /// The homes, and the other clusters that are in any row.
    std::span<const int> used() const;

    /// Rows that hold every listed pair that is now within `cutoff`. PrunedRows explains `cost`.
    template <class Real>
    const PrunedRows& pruned(double cutoff, double cost) const {
        pruned_.update<Real>(*this, cutoff, cost);
        return pruned_;
    }
    /// Where the tile loop sums a share's reactions.
    Array<std::byte>& reaction_memory(int share) const { return reactions_[share]; }

  private:
    /// Whether the sites stand in for those that were searched, so that a force's cutoffs say
    /// nothing of which pairs it needs.
    bool substituted() const {
        return sites().position.data != searched_.position.data ||
               sites().type.data != searched_.type.data;
    }

    ClusterGrid grid_;
    std::vector<RowBlock> blocks_;
    Sites searched_{};
    Reach wanted_;
    double reach_ = 0;
    int shares_ = 1;
    std::size_t entries_ = 0;
    Array<std::uint32_t> tags_, bodies_;  // by slot, if exclusions need them

    // These are made when a loop asks for them.
    mutable SiteCoordinates coordinates_;
    mutable PrunedRows pruned_;
    mutable std::vector<Array<std::byte>> reactions_;
    mutable std::vector<int> used_;
    mutable std::vector<FlatPairs> flat_;
    mutable std::size_t flat_in_use_ = 0;  // the others only keep their memory
};

/// Returns zeroed memory that belongs to the calling thread. It is not cleared between calls, so
/// the caller must leave it zeroed.
void* zeroed_scratch(std::size_t bytes);

}  // namespace hx::cpu
