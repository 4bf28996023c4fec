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
    int farthest_ahead = 0;  // the most clusters by which a mutual entry is ahead of its home
};

/// The mask of a tile's pairs whose home end is in one of these slots.
constexpr unsigned tile_rows(unsigned slots) {
    return ((slots & 1) | (slots & 2) << 3 | (slots & 4) << 6 | (slots & 8) << 9) * 0xF;
}

/// Loads the masks of a register's worth of entries.
HX_INLINE hn::Vec<Tag<std::int32_t>> load_masks(const std::uint16_t* mask) {
    const Tag<std::int32_t> d;
    return hn::PromoteTo(d, hn::LoadU(hn::Rebind<std::uint16_t, Tag<std::int32_t>>{}, mask));
}

/// Copies the entries whose masks are not empty, and returns their number. masks(e) gives those of
/// a register's worth of entries. It reads and writes up to one register past the ends of the
/// arrays.
template <class Masks>
HX_INLINE int keep_entries(const RowBlock::Handle* cluster, const Masks& masks, int count,
                           RowBlock::Handle* kept_cluster, std::uint16_t* kept_mask) {
    const Tag<std::int32_t> d;
    const hn::Rebind<std::uint16_t, Tag<std::int32_t>> narrow;
    const auto* from = reinterpret_cast<const std::int32_t*>(cluster);
    auto* to = reinterpret_cast<std::int32_t*>(kept_cluster);
    std::size_t kept = 0;
    const auto keep = [&](int e, unsigned valid) {
        const auto pairs = masks(e);
        const unsigned wanted = bits_of<std::int32_t>(pairs > hn::Zero(d)) & valid;
        const auto order = hn::IndicesFromVec(d, Tile<std::int32_t>::lanes_of(wanted));
        hn::StoreU(hn::TableLookupLanes(hn::LoadU(d, from + e), order), d, to + kept);
        hn::StoreU(hn::DemoteTo(narrow, hn::TableLookupLanes(pairs, order)), narrow,
                   kept_mask + kept);
        kept += std::popcount(wanted);
    };
    int e = 0;
    for (; e + lanes<std::int32_t> < count; e += lanes<std::int32_t>) keep(e, ~0U);
    keep(e, (1U << (count - e)) - 1);
    return static_cast<int>(kept);
}

/// Lengthens an array to `size` and a little more. Doubling would waste memory.
template <class T>
void grow_a_little(std::vector<T>& array, std::size_t size) {
    array.reserve(size + size / 8);
    array.resize(size + size / 8);
}

/// Copies `from` into `to`, with capacity to load a register from any element. It reserves only a
/// little extra, since lists vary slightly from build to build and doubling would waste memory.
template <class T>
void assign_with_room(std::vector<T>& to, std::type_identity_t<std::span<const T>> from) {
    to.clear();
    const std::size_t readable = from.size() + lanes<std::int32_t>;
    if (to.capacity() < readable) to.reserve(readable + from.size() / 16);
    to.assign(from.begin(), from.end());
}

/// The places of the flags that are 1.
inline std::vector<int> indices_of(const std::vector<std::uint8_t>& flags) {
    std::vector<int> indices(flags.size() + 1);
    std::size_t count = 0;
    for (std::size_t k = 0; k < flags.size(); count += flags[k++])
        indices[count] = static_cast<int>(k);
    indices.resize(count);
    return indices;
}

/// The homes of one thread, as a range of clusters.
struct Share {
    int begin, end;
};

void find_rows(RowBlock& block, std::span<const ClusterGrid::Home> homes, Share share,
               const ClusterGrid& grid, const SearchRadii& radii);

}  // namespace hx::cpu
