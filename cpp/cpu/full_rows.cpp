// Writes the cluster list out as a full row of neighbours for each particle, which is what
// NeighborTable holds.
#include <utility>

#include "cpu/cluster_list.hpp"
#include "cpu/threads.hpp"

namespace hx::cpu {

namespace {

/// Calls visit(home cluster, other cluster, mask, mutual) for the rows of one share.
template <class Visit>
[[gnu::flatten]] void for_each_tile(const ClusterList& list, int share, Visit visit) {
    for (int b = list.first_block(share); b < list.first_block(share + 1); ++b) {
        const RowBlock& block = list.blocks()[b];
        const auto homes = list.homes_of(b);
        for (std::size_t r = 0; r < homes.size(); ++r) {
            const RowBlock::Row row = block.row[r];
            for (int e = 0; e < row.mutual + row.one_sided; ++e) {
                visit(homes[r].cluster, RowBlock::index(block.cluster[row.begin + e]),
                      block.mask[row.begin + e], e < row.mutual);
            }
        }
    }
}

/// The mask of a tile as its other cluster sees it (Warren, Hacker's Delight, section 7-3).
constexpr unsigned transposed(unsigned mask) {
    unsigned swap = (mask ^ mask >> 3) & 0x0A0A;
    mask ^= swap ^ swap << 3;
    swap = (mask ^ mask >> 6) & 0x00CC;
    return mask ^ swap ^ swap << 6;
}

/// A share's mutual entries, grouped by their other cluster. With these, each home writes its
/// particles' rows from start to end. Appending to the rows of other homes instead would miss the
/// cache at every pair.
struct IncomingTiles {
    int first_cluster;
    std::vector<std::size_t> end;  // by cluster, from the first
    std::vector<int> cluster;
    std::vector<std::uint16_t> mask;

    IncomingTiles(const ClusterList& list, int share)
        : first_cluster(list.homes_of(list.first_block(share)).front().cluster),
          end(list.homes_of(list.first_block(share + 1) - 1).back().cluster - first_cluster + 1) {
        std::size_t* next = end.data();
        const int first = first_cluster;
        for_each_tile(list, share, [=](int, int other, unsigned, bool mutual) {
            if (mutual) ++next[other - first];
        });
        std::size_t total = 0;
        for (std::size_t& count : end) total += std::exchange(count, total);
        cluster.resize(total);
        mask.resize(total);
        for_each_tile(list, share, [&](int home, int other, unsigned pairs, bool mutual) {
            if (!mutual) return;
            const std::size_t at = next[other - first]++;
            cluster[at] = home;
            mask[at] = transposed(pairs);
        });
    }

    std::pair<std::size_t, std::size_t> of(int home) const {
        return {home == first_cluster ? 0 : end[home - first_cluster - 1],
                end[home - first_cluster]};
    }
};

/// Collects the neighbours' slots for each of the four sites of one home.
class HomeRows {
  public:
    HomeRows(std::vector<int>& room, std::size_t tiles) : length_(cluster_size * (tiles + 1)) {
        if (room.size() < cluster_size * length_) room.resize(cluster_size * length_);
        start_ = room.data();
        for (int i = 0; i < cluster_size; ++i) next_[i] = start_ + i * length_;
    }

    HX_INLINE void add(int cluster, unsigned mask) {
        alignas(16) static constexpr auto set_bits = lanes_by_mask<int, cluster_size>();
        const hn::Full128<int> d;
        HX_UNROLL for (int i = 0; i < cluster_size; ++i) {
            const std::size_t row = mask >> cluster_size * i & 0xF;
            hn::StoreU(
                hn::Set(d, cluster * cluster_size) + hn::Load(d, &set_bits[cluster_size * row]), d,
                next_[i]);
            next_[i] += std::popcount(row);
        }
    }
    HX_INLINE std::span<const int> operator[](int i) const {
        return {start_ + i * length_, next_[i]};
    }

  private:
    std::size_t length_;
    int *start_, *next_[cluster_size];
};

}  // namespace

void ClusterList::count_neighbors(Span<int> count) const {
    const Span<const Site> slots = grid_.slots.span();
    std::vector<int> by_slot(slots.size);
    for_even_tasks(shares_, [&](int share) {
        for_each_tile(
            *this, share, [sum = by_slot.data()](int home, int other, unsigned mask, bool mutual) {
                for (int k = 0; k < cluster_size; ++k) {
                    sum[home * cluster_size + k] += std::popcount(mask & 0xFU << cluster_size * k);
                    if (mutual) sum[other * cluster_size + k] += std::popcount(mask & 0x1111U << k);
                }
            });
    });
    for (std::size_t s = 0; s < slots.size; ++s) {
        if (slots.data[s].image == 0 && slots.data[s].particle < owned())
            count[slots.data[s].particle] += by_slot[s];
    }
}

void ClusterList::write_neighbors(const BundledRows& rows) const {
    const Span<const Site> slots = grid_.slots.span();
    for_even_tasks(shares_, [&](int share) {
        const IncomingTiles incoming(*this, share);
        std::vector<int> room;
        for (int b = first_block(share); b < first_block(share + 1); ++b) {
            const RowBlock& block = blocks_[b];
            const auto homes = homes_of(b);
            for (std::size_t r = 0; r < homes.size(); ++r) {
                const auto [begin, end] = incoming.of(homes[r].cluster);
                const RowBlock::Row row = block.row[r];
                const std::size_t own = row.mutual + row.one_sided;
                HomeRows found(room, end - begin + own);
                for (std::size_t e = begin; e < end; ++e)
                    found.add(incoming.cluster[e], incoming.mask[e]);
                for (std::size_t e = row.begin; e < row.begin + own; ++e)
                    found.add(RowBlock::index(block.cluster[e]), block.mask[e]);
                HX_UNROLL for (int i = 0; i < cluster_size; ++i) {
                    if ((homes[r].owned >> i & 1) == 0) continue;
                    const Site site = slots[std::ptrdiff_t{homes[r].cluster} * cluster_size + i];
                    const std::ptrdiff_t bundle = rows.bundle;
                    std::ptrdiff_t entry = rows.entry(site.particle, 0);
                    for (const int slot : found[i])
                        rows.slot[std::exchange(entry, entry + bundle)] = slot;
                }
            }
        }
    });
}

}  // namespace hx::cpu
