#include "cpu/flat_pairs.hpp"

#include <atomic>
#include <optional>

#include "base/errors.hpp"
#include "cpu/cluster_list.hpp"
#include "cpu/threads.hpp"
#include "cpu/tile_test.hpp"

namespace hx::cpu {
namespace {

/// The reaches that these cutoffs need, unless they are about those of the list.
std::optional<SearchRadii> narrower_radii(const ClusterList& list,
                                          const std::vector<double>& cutoffs2) {
    Reach reach = list.wanted();
    if (cutoffs2.size() != reach.by_pair.size()) return {};
    bool narrower = false;
    for (std::size_t pair = 0; pair < cutoffs2.size(); ++pair) {
        const double cutoff = std::sqrt(cutoffs2[pair]) * (1 + FLT_EPSILON);
        const double own = cutoff > 0 ? cutoff + reach.buffer : 0;
        narrower = narrower || own < 0.98 * reach.by_pair[pair];
        reach.by_pair[pair] = own;
    }
    if (!narrower) return {};
    reach.longest = std::ranges::max(reach.by_pair);
    return SearchRadii(reach, list.grid().extent);
}

/// Returns the masks of a block's entries, without the pairs that were out of reach at the search.
const std::uint16_t* narrowed_masks(const ClusterList& list, int b, const SearchRadii& radii) {
    const RowBlock& block = list.blocks()[b];
    const auto homes = list.homes_of(b);
    thread_local std::vector<std::uint16_t> room;
    if (const auto most = block.mask.size() + lanes<std::int32_t>; room.size() < most)
        room.resize(2 * most);
    std::uint16_t* narrowed = room.data();
    const RowBlock::Handle* handle = block.cluster.data();
    const std::uint16_t* mask = block.mask.data();
    with_lookup(radii, [&]<Lookup How>() {
        for (std::size_t r = 0; r < homes.size(); ++r) {
            const RowBlock::Row row = block.row[r];
            const TileTest<How> test(list.grid(), homes[r].cluster, radii);
            for (std::size_t e = row.begin; e < row.begin + row.mutual + row.one_sided; ++e)
                narrowed[e] = mask[e] & test.near(handle[e]);
        }
    });
    return narrowed;
}

/// For each mask of half a tile, the ends of its pairs within their clusters, times two.
template <class Number>
constexpr auto ends_by_mask(bool home) {
    auto table = lanes_by_mask<Number, 8>();
    for (Number& lane : table) lane = 2 * (home ? lane / cluster_size : lane % cluster_size);
    return table;
}

/// Appends the pairs of some entries of row r, and returns the new number of pairs.
HX_INLINE std::size_t append_pairs(std::size_t r, const RowBlock::Handle* handle,
                                   const std::uint16_t* mask, int entries, std::uint8_t* home,
                                   std::uint32_t* other, std::size_t count) {
    alignas(64) static constexpr auto homes = ends_by_mask<std::uint8_t>(true);
    alignas(64) static constexpr auto others = ends_by_mask<std::uint32_t>(false);
    const hn::CappedTag<std::uint32_t, 8> d;
    constexpr std::uint64_t each_byte = 0x0101010101010101;
    for (int e = 0; e < entries; ++e) {
        const auto first_slot = hn::Set(d, handle[e]);  // a handle is twice that
        const std::size_t halves[] = {mask[e] & 0xFFU, std::size_t{mask[e]} >> 8};
        HX_UNROLL for (std::size_t half = 0; half < 2; ++half) {
            std::uint64_t eight = 0;
            std::memcpy(&eight, &homes[8 * halves[half]], sizeof eight);
            eight += (8 * r + 4 * half) * each_byte;
            std::memcpy(home + count, &eight, sizeof eight);
            HX_UNROLL for (std::size_t k = 0; k < 8; k += hn::MaxLanes(d)) hn::StoreU(
                first_slot + hn::Load(d, &others[8 * halves[half] + k]), d, other + count + k);
            count += std::popcount(halves[half]);
        }
    }
    return count;
}

std::size_t count_pairs(const std::uint16_t* mask, std::size_t entries) {
    std::size_t count = 0, e = 0;
    for (std::uint64_t four = 0; e + 4 <= entries; e += 4) {
        std::memcpy(&four, mask + e, sizeof four);
        count += std::popcount(four);
    }
    for (; e < entries; ++e) count += std::popcount(mask[e]);
    return count;
}

}  // namespace

void FlatPairs::make(const ClusterList& list, std::vector<double> cutoffs2) {
    const std::optional<SearchRadii> radii = narrower_radii(list, cutoffs2);
    cutoffs2_ = std::move(cutoffs2);
    blocks_.resize(list.blocks().size());
    // An operating system that overcommits would end the process rather than refuse memory.
    const std::size_t most_pairs = backend::memory_size() / 2 / (sizeof(std::uint32_t) + 1);
    std::atomic<std::size_t> pairs = 0;
    for_even_tasks(static_cast<int>(blocks_.size()), [&](int b) {
        const RowBlock& tiles = list.blocks()[b];
        const std::uint16_t* mask = radii ? narrowed_masks(list, b, *radii) : tiles.mask.data();
        Block& block = blocks_[b];
        block.count = count_pairs(mask, tiles.mask.size());
        pairs += block.count;
        if (pairs > most_pairs) return;
        constexpr std::size_t spare = 16;
        if (block.home.size() < block.count + spare) {
            grow_a_little(block.other, block.count + spare);
            grow_a_little(block.home, block.count + spare);
        }
        std::uint8_t* home = block.home.data();
        std::uint32_t* other = block.other.data();
        const RowBlock::Handle* handle = tiles.cluster.data();
        const std::size_t rows = list.homes_of(b).size();
        std::size_t count = 0;
        for (std::size_t r = 0; r < rows; ++r) {
            const std::size_t e = tiles.row[r].begin;
            count = append_pairs(r, handle + e, mask + e, tiles.row[r].mutual, home, other, count);
        }
        block.mutual = count;
        for (std::size_t r = 0; count < block.count; ++r) {
            const std::size_t e = tiles.row[r].begin + tiles.row[r].mutual;
            count =
                append_pairs(r, handle + e, mask + e, tiles.row[r].one_sided, home, other, count);
        }
        std::fill_n(home + count, spare, 0);
        std::fill_n(other + count, spare, RowBlock::handle(list.homes_of(b)[0].cluster));
    });
    if (pairs <= most_pairs) return;
    blocks_.clear();
    throw OutOfMemory(text("The pairs of ", list.owned(),
                           " particles need over half of this machine's memory. Are many "
                           "particles in one place?"));
}

}  // namespace hx::cpu
