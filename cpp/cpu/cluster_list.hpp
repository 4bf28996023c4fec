// The CPU's neighbour list: for each cluster, the clusters near it, each with a mask of pairs.
#pragma once

#include "cpu/row_search.hpp"

namespace hx::cpu {

/// A cluster as the pair loop of each precision reads it.
template <class Real>
struct ForceCluster;
template <>
struct ForceCluster<float> : Cluster<std::uint32_t, std::int32_t> {};
template <>
struct ForceCluster<double> : Cluster<double, std::int64_t> {};

class ClusterList final : public PairList {
  public:
    using PairList::PairList;

    void build(const Sites& sites, const Reach& reach) override;
    void refresh(const Sites& sites) override;
    std::vector<ListedPair> pairs() const override;
    Layout layout() const override {
        return {{grid_.x.bins, grid_.y.bins, 1}, grid_.fullest_column};
    }

    const ClusterGrid& grid() const { return grid_; }
    const std::vector<RowBlock>& blocks() const { return blocks_; }
    int shares() const { return shares_; }
    /// The first block of a share.
    int first_block(int share) const {
        return static_cast<int>(std::ssize(blocks_) * share / shares_);
    }
    double quantum() const { return coordinates_.quantum(); }

    std::span<const ClusterGrid::Home> homes_of(int block) const {
        const auto rest = std::span(grid_.homes).subspan(std::size_t{RowBlock::rows} * block);
        return rest.first(std::min<std::size_t>(rest.size(), RowBlock::rows));
    }

    template <class Real>
    const ForceCluster<Real>* clusters() const {
        return static_cast<const ForceCluster<Real>*>(clusters_.data());
    }

  private:
    template <class Real>
    void load(const Sites& sites, bool with_types);

    ClusterGrid grid_;
    std::vector<RowBlock> blocks_;
    int shares_ = 1, owned_ = 0;
    double reach_ = 0;
    CoordinateGrid coordinates_;
    RawArray clusters_{precision() == Precision::mixed ? sizeof(ForceCluster<float>)
                                                       : sizeof(ForceCluster<double>)};
};

/// Zeroed memory for the calling thread's sums, which must leave it zeroed.
void* zeroed_scratch(std::size_t bytes);

}  // namespace hx::cpu
