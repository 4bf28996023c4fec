// Tests whole tiles against the exclusion windows of `Exclusions` in SIMD lanes, and the remaining
// pairs one at a time.
#include "cpu/exclusion.hpp"

namespace hx::cpu {
namespace {

using Words = Tile<std::uint32_t>;

/// Returns the mask of those `pairs` that are excluded, for pairs that the home's windows cannot
/// decide. The rules exist only for owned particles, so the owned end is put first. A pair with no
/// such end is not needed on this rank.
unsigned excluded_one_by_one(unsigned pairs, const Site* mine, const Site* theirs,
                             const SlotExclusions& by) {
    unsigned excluded = 0;
    for (; pairs != 0; pairs &= pairs - 1) {
        const int lane = std::countr_zero(pairs);
        Site a = mine[lane / cluster_size], b = theirs[lane % cluster_size];
        if (a.particle >= by.sites.owned) std::swap(a, b);
        if (a.particle < by.sites.owned && by.rules.apply(by.sites, a, b)) excluded |= 1U << lane;
    }
    return excluded;
}

/// Takes the pairs within one body out of a home's row.
void exclude_bodies(const std::uint32_t* bodies, std::ptrdiff_t first_slot,
                    const RowBlock::Handle* handle, std::uint16_t* mask, int entries) {
    unsigned in_bodies = 0;
    for (int k = 0; k < cluster_size; ++k)
        in_bodies |= (bodies[first_slot + k] != ~0U ? 1U : 0U) << k;
    if (in_bodies == 0) return;
    const unsigned rows = tile_rows(in_bodies);
    Words::Vector mine[Words::parts];
    HX_UNROLL for (int p = 0; p < Words::parts; ++p) mine[p] = Words::rows(bodies + first_slot, p);
    for (int e = 0; e < entries; ++e) {
        const auto theirs = Words::columns(bodies + handle[e] / 2, 0);
        unsigned same = 0;
        HX_UNROLL for (int p = 0; p < Words::parts; ++p) same |=
            bits_of<std::uint32_t>(mine[p] == theirs) << (p * Words::width);
        mask[e] &= ~(same & rows);
    }
}

/// Calls work(k) for each k below `count` that passes the test. A branch on each test would often
/// be mispredicted, so their results are collected first.
template <class Test, class Work>
HX_INLINE void for_each_such(int count, const Test& test, const Work& work) {
    for (int first = 0; first < count; first += 64) {
        std::uint64_t passed = 0;
        for (int k = std::min(count, first + 64) - 1; k >= first; --k)
            passed = 2 * passed + (test(k) ? 1 : 0);
        for (; passed != 0; passed &= passed - 1) work(first + std::countr_zero(passed));
    }
}

}  // namespace

void exclude(RowBlock& block, std::span<const ClusterGrid::Home> homes, const SlotExclusions& by) {
    const Tag<std::uint32_t> d;
    for (std::size_t r = 0; r < homes.size(); ++r) {
        const std::ptrdiff_t first_slot = std::ptrdiff_t{homes[r].cluster} * cluster_size;
        const Site* mine = &by.slots[first_slot];
        alignas(16) std::uint32_t windows[cluster_size], farthest[cluster_size];
        unsigned irregular = 0;
        for (int k = 0; k < cluster_size; ++k) {
            const int particle = mine[k].particle;
            const std::uint32_t window =
                particle < by.sites.owned ? by.rules.window[particle] : ~0U;
            const bool odd = window >> Exclusions::irregular != 0;
            irregular |= (odd ? 0xFU : 0) << (cluster_size * k);
            windows[k] = odd ? 0 : window;
            farthest[k] = particle < by.sites.owned ? by.rules.farthest[particle] : INT32_MAX;
        }
        // Few tiles have a tag near enough to one of the home's, and those are found first.
        alignas(16) std::uint32_t least[cluster_size], span[cluster_size];
        for (int k = 0; k < cluster_size; ++k) {
            least[k] = by.tags[first_slot + k] - farthest[k];
            span[k] = 2 * farthest[k];
        }
        Words::Vector window[Words::parts], lowest[Words::parts], from[Words::parts],
            most[Words::parts];
        HX_UNROLL for (int p = 0; p < Words::parts; ++p) {
            from[p] = Words::rows(least, p);
            most[p] = Words::rows(span, p);
            window[p] = Words::rows(windows, p);
            lowest[p] = Words::rows(&by.tags[first_slot], p) - hn::Set(d, Exclusions::centre);
        }
        const RowBlock::Row row = block.row[r];
        const RowBlock::Handle* handle = block.cluster.data() + row.begin;
        std::uint16_t* mask = block.mask.data() + row.begin;
        const int entries = row.mutual + row.one_sided;
        if (!by.bodies.empty()) exclude_bodies(by.bodies.data, first_slot, handle, mask, entries);
        if (std::ranges::all_of(farthest, [](std::uint32_t gap) { return gap == 0; }) &&
            irregular == 0)
            continue;
        const auto tags_of = [&](int e) {
            return Words::columns(&by.tags[std::ptrdiff_t{handle[e]} / 2], 0);
        };
        const auto is_near = [&](int e) {
            const auto tags = tags_of(e);
            auto near = hn::FirstN(d, 0);
            HX_UNROLL for (int p = 0; p < Words::parts; ++p) near =
                hn::Or(near, hn::Min(tags - from[p], most[p]) == tags - from[p]);
            return !hn::AllFalse(d, near);
        };
        for_each_such(entries, is_near, [&](int e) {
            const std::ptrdiff_t other = std::ptrdiff_t{RowBlock::index(handle[e])} * cluster_size;
            const auto tags = tags_of(e);
            unsigned excluded = 0;
            HX_UNROLL for (int p = 0; p < Words::parts; ++p) {
                const auto bit = hn::Min(tags - lowest[p], hn::Set(d, Exclusions::irregular));
                excluded |= bits_of<std::uint32_t>(hn::TestBit(window[p] >> bit, hn::Set(d, 1)))
                            << (p * Words::width);
            }
            if (irregular != 0) {
                unsigned doubtful = mask[e] & irregular;
                HX_UNROLL for (int p = 0; p < Words::parts; ++p) {
                    const auto own = Words::rows(&by.tags[first_slot], p);
                    const auto gap = hn::Max(own, tags) - hn::Min(own, tags);
                    doubtful &= ~(bits_of<std::uint32_t>(Words::rows(farthest, p) < gap)
                                  << (p * Words::width));
                }
                excluded |= excluded_one_by_one(doubtful, mine, &by.slots[other], by);
            }
            mask[e] &= ~excluded;
        });
    }
}

}  // namespace hx::cpu
