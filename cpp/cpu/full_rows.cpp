// Writes the cluster list out as a full row for each particle.
#include "cpu/cluster_list.hpp"
#include "cpu/threads.hpp"

namespace hx::cpu {

template <class Visit>
void ClusterList::for_each_tile(const Visit& visit) const {
    for_even_tasks(shares_, [&](int share) __attribute__((flatten)) {
        const Visit local = visit;
        for (int b = first_block(share); b < first_block(share + 1); ++b) {
            const RowBlock& block = blocks_[b];
            const auto homes = homes_of(b);
            for (std::size_t r = 0; r < homes.size(); ++r) {
                const RowBlock::Row row = block.row[r];
                for (int e = 0; e < row.mutual + row.one_sided; ++e) {
                    local(homes[r].cluster, RowBlock::index(block.cluster[row.begin + e]),
                          block.mask[row.begin + e], e < row.mutual);
                }
            }
        }
    });
}

void ClusterList::count_neighbors(Span<int> count) const {
    const Span<const Site> slots = grid_.slots.span();
    std::vector<int> by_slot(slots.size);
    for_each_tile([sum = by_slot.data()](int home, int other, unsigned mask, bool mutual) {
        for (int k = 0; k < cluster_size; ++k) {
            sum[home * cluster_size + k] += std::popcount(mask & 0xFU << cluster_size * k);
            if (mutual && mask != 0)
                sum[other * cluster_size + k] += std::popcount(mask & 0x1111U << k);
        }
    });
    for (std::size_t s = 0; s < slots.size; ++s) {
        if (slots.data[s].image == 0 && slots.data[s].particle < owned_)
            count[slots.data[s].particle] += by_slot[s];
    }
}

void ClusterList::write_neighbors(const BundledRows& rows) const {
    const Span<const Site> slots = grid_.slots.span();
    std::vector<int> next(slots.size);  // negative where the site has no row
    for (std::size_t s = 0; s < slots.size; ++s) {
        const Site site = slots.data[s];
        next[s] = site.image == 0 && site.particle < owned_ ? rows.entry(site.particle, 0) : -1;
    }
    for_each_tile([next = next.data(), rows](int home, int other, unsigned mask, bool mutual) {
        const auto add = [&](int from, int to) {
            if (const int entry = next[from]; entry >= 0) {
                rows.slot[entry] = to;
                next[from] = entry + rows.bundle;
            }
        };
        for (; mask != 0; mask &= mask - 1) {
            const int lane = std::countr_zero(mask);
            const int i = home * cluster_size + lane / cluster_size;
            const int j = other * cluster_size + lane % cluster_size;
            add(i, j);
            if (mutual) add(j, i);
        }
    });
}

}  // namespace hx::cpu
