// The CPU's neighbour list: for each cluster, the clusters near it, each with a mask of pairs.
#pragma once

#include "cpu/pruned_rows.hpp"

namespace hx::cpu {

/// A cluster as the pair loop of each precision reads it.
template <class Real>
struct ForceCluster;
template <>
struct ForceCluster<float> : Cluster<std::uint32_t, std::int32_t> {};
template <>
struct ForceCluster<double> : Cluster<double, std::int64_t> {};

/// Converts a difference of coordinates to floating point. For floats, the difference is an integer
/// modulo 2^32 (see CoordinateGrid).
template <class D, class Vector>
HX_INLINE hn::Vec<D> as_real(D d, Vector exact) {
    if constexpr (std::is_same_v<hn::TFromD<D>, float>) {
        return hn::ConvertTo(d, hn::BitCast(hn::RebindToSigned<D>{}, exact));
    } else {
        return exact;
    }
}

/// One part of a tile's separations along one axis, in multiples of the list's unit.
template <class Real, class Coordinate>
HX_INLINE hn::Vec<Tag<Real>> separation(hn::Vec<Tag<Coordinate>> from, const Coordinate* to,
                                        int part) {
    return as_real(Tag<Real>{}, hn::Sub(from, Tile<Coordinate>::columns(to, part)));
}

/// Rows are stored in blocks, and each thread works on a share of consecutive blocks. RowBlock
/// describes the entries.
class ClusterList final : public PairList {
  public:
    using PairList::PairList;

    void build(const Sites& sites, const Reach& reach, const Exclusions& exclusions) override;
    void refresh(const Sites& sites) override;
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
    int owned() const { return sites_.owned; }
    /// As the last build or refresh gave them.
    const Sites& sites() const { return sites_; }
    /// By type: see Reach.
    std::span<const std::uint8_t> only_charged() const { return only_charged_; }
    double reach() const { return reach_; }
    double quantum() const { return coordinates_.quantum(); }
    /// The length that a difference of 1 between the clusters' coordinates stands for.
    double unit() const { return precision() != Precision::double_ ? coordinates_.quantum() : 1; }
    /// Positions by slot, in fixed precision only. There the clusters' rounded coordinates serve
    /// only to select pairs, and separations come from these.
    Span<const Quad<double>> exact_positions() const { return exact_.span(); }
    /// Whether rows are long, and so their tiles well filled.
    bool dense() const { return dense_; }

    std::span<const ClusterGrid::Home> homes_of(int block) const {
        const auto rest = std::span(grid_.homes).subspan(std::size_t{RowBlock::rows} * block);
        return rest.first(std::min<std::size_t>(rest.size(), RowBlock::rows));
    }

    template <class Real>
    const ForceCluster<Real>* clusters() const {
        return static_cast<const ForceCluster<Real>*>(clusters_.data());
    }

    /// Returns, for each entry of a block, the mask of its pairs that are now within `distance`.
    /// The masks are stored in `room`.
    template <class Real>
    const std::uint16_t* sift(int block, double distance, std::vector<std::uint16_t>& room) const;

    /// Rows that hold every listed pair that is now within `cutoff`.
    template <class Real>
    const PrunedRows& pruned(double cutoff) const {
        pruned_.update<Real>(*this, cutoff);
        return pruned_;
    }
    /// Where the tile loop sums a share's reactions.
    Array<std::byte>& reaction_memory(int share) const { return reactions_[share]; }

  private:
    template <class Real>
    void load(const Sites& sites, bool fresh);

    ClusterGrid grid_;
    std::vector<RowBlock> blocks_;
    mutable PrunedRows pruned_;
    mutable std::vector<Array<std::byte>> reactions_;
    std::vector<std::uint8_t> only_charged_;
    Sites sites_{};
    int shares_ = 1;
    bool dense_ = false;
    Array<Quad<double>> exact_;
    Array<std::uint32_t> tags_;  // by slot, if there are exclusions
    double reach_ = 0;
    CoordinateGrid coordinates_;
    RawArray clusters_{precision() != Precision::double_ ? sizeof(ForceCluster<float>)
                                                         : sizeof(ForceCluster<double>)};
};

/// Returns zeroed memory that belongs to the calling thread. It is not cleared between calls, so
/// the caller must leave it zeroed.
void* zeroed_scratch(std::size_t bytes);

}  // namespace hx::cpu
