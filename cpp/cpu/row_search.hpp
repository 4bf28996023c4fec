// Finds the clusters near each home cluster.
#pragma once

#include "cpu/cluster_grid.hpp"

namespace hx::cpu {

/// The rows of consecutive home clusters. A row lists clusters, each with a mask of pairs.
///
/// Homes are divided into one share for each thread. Two homes of a share are listed once, in the
/// row of the earlier, as a *mutual* entry whose forces act on both. Any other pair is *one-sided*:
/// each end that needs it lists it. So no thread writes to another's particles.
struct RowBlock {
    static constexpr int rows = 32;
    /// Empty masks pad both kinds of entry to a multiple of this.
    static constexpr int group = 4;

    /// Eight times a cluster's index. Processors scale an index by up to eight for free, so this
    /// saves the inner loops a shift.
    using Handle = std::uint32_t;
    static Handle handle(int index) { return 8U * index; }
    static int index(Handle handle) { return static_cast<int>(handle / 8); }
    template <class T>
    HX_INLINE static T& at(T* array, Handle handle) {
        using Byte = std::conditional_t<std::is_const_v<T>, const char, char>;
        return *reinterpret_cast<T*>(reinterpret_cast<Byte*>(array) + handle * (sizeof(T) / 8));
    }

    struct Row {
        std::size_t begin;
        int mutual, one_sided;
    };
    std::array<Row, rows> row{};
    std::vector<Handle> cluster;
    std::vector<std::uint16_t> mask;
    int farthest_ahead = 0;  // of a mutual entry from its home, in clusters
};

/// The homes of one thread, as a range of clusters.
struct Share {
    int begin, end;
};

void find_rows(RowBlock& block, std::span<const ClusterGrid::Home> homes, Share share,
               const ClusterGrid& grid, const SearchRadii& radii);

}  // namespace hx::cpu
