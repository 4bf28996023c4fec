#include "neighbor/neighbor_table.hpp"

#include <climits>

#include "base/errors.hpp"
#include "primitives.hpp"

namespace hx {

bool NeighborTable::update(const State& state, const NeighborList& list, int bundle) {
    if (generation_ == list.generation() && bundle == bundle_) return false;
    bundle_ = bundle;
    const int owned = list.active() ? state.particles.owned() : 0;
    length_.assign_zeros((owned + std::size_t{1} * bundle - 1) / bundle * bundle);
    slots_ = owned > 0 ? list.pairs().slots() : Span<const Site>{};
    if (owned > 0) list.pairs().count_neighbors(length_.span());
    lay_out(owned, owned > 0 ? list.pairs().most_neighbors() : 0);
    if (owned > 0) list.pairs().write_neighbors(rows());
    if (state.precision == Precision::fixed) put_in_order(state, list.sites(state));
    generation_ = list.generation();
    return true;
}

void NeighborTable::lay_out(int owned, int most_neighbors) {
    const int lanes = static_cast<int>(length_.size()), bundle = bundle_, bundles = lanes / bundle;
    const Span<const int> length = length_.span();
    const Span<int> first = first_row_.overwrite(bundles + 1);
    backend::for_each(bundles + 1, [=] HX_KERNEL(int b) {
        int depth = 0;
        for (int i = b * bundle; b < bundles && i < (b + 1) * bundle; ++i)
            depth = length[i] > depth ? length[i] : depth;
        first[b] = depth;
    });
    // With a bound, a GPU need not wait for the depths.
    const auto measured =
        backend::reduce<Maxima<1>>(most_neighbors > 0 ? 0 : bundles + 1,
                                   [=] HX_KERNEL(int b) { return Maxima<1>{{1.0 * first[b]}}; });
    deepest_ = most_neighbors > 0 ? most_neighbors : static_cast<int>(measured.value[0]);
    const std::int64_t entries =
        backend::exclusive_scan(first, std::int64_t{most_neighbors} * bundles) * bundle;
    if (entries > INT_MAX - bundle) {
        throw OutOfMemory(text("One rank's particles have ", entries,
                               " neighbours in all, and the limit is 2^31. Use more ranks."));
    }
    entries_.overwrite(entries);

    const Span<const Site> slots = slots_;
    const Span<int> home = home_.overwrite(lanes);
    backend::for_each(static_cast<int>(slots.size), [=] HX_KERNEL(int s) {
        // A back end may repeat a site. Any of its slots will do.
        const Site site = slots[s];
        if (site.image == 0 && site.particle < owned) home[site.particle] = s;
    });
    const BundledRows rows = this->rows();
    backend::for_each(lanes, [=] HX_KERNEL(int i) {
        if (i >= owned) home[i] = home[owned - 1];
        for (int k = length[i]; k < rows.depth(i); ++k) rows.slot[rows.entry(i, k)] = home[i];
    });
}

void NeighborTable::put_in_order(const State& state, const Sites& sites) {
    const BundledRows rows = this->rows();
    const Span<const int> length = length_.span();
    const Span<const Site> slots = slots_;
    const Span<const std::uint32_t> tag = state.particles.tag.span();
    backend::for_each(static_cast<int>(length.size), [=] HX_KERNEL(int i) {
        const auto before = [&](int a, int b) {
            const std::uint32_t s = tag[slots[a].particle], t = tag[slots[b].particle];
            if (s != t) return s < t;
            const Vec3 d = sites.position_of(slots[a]) - sites.position_of(slots[b]);
            return (d.z != 0 ? d.z : d.y != 0 ? d.y : d.x) < 0;
        };
        int* row = rows.slot + rows.entry(i, 0);
        const auto at = [&](int k) -> int& { return row[std::ptrdiff_t{k} * rows.bundle]; };
        for (int gap = length[i]; gap > 1;) {  // Shell's sort, which needs no memory
            gap = gap / 3 + 1;
            for (int k = gap; k < length[i]; ++k) {
                const int slot = at(k);
                int m = k;
                for (; m >= gap && before(slot, at(m - gap)); m -= gap) at(m) = at(m - gap);
                at(m) = slot;
            }
        }
    });
}

std::vector<ListedPair> NeighborTable::download() const {
    std::vector<int> length = length_.download(), first = first_row_.download();
    std::vector<int> entries = entries_.download();
    std::vector<Site> sites(slots_.size);
    backend::download(sites.data(), slots_.data, sites.size() * sizeof(Site));
    const BundledRows rows{bundle_, first.data(), entries.data()};
    std::vector<ListedPair> pairs;
    for (int i = 0; i < std::ssize(length); ++i) {
        for (int k = 0; k < length[i]; ++k) pairs.push_back({i, sites[entries[rows.entry(i, k)]]});
    }
    return pairs;
}

}  // namespace hx
