// Cuts the pruned rows from the cluster list.
#include "cpu/pruned_rows.hpp"

#include "cpu/cluster_list.hpp"
#include "cpu/threads.hpp"

namespace hx::cpu {
namespace {

/// The fraction of the list's buffer that pruned rows keep.
constexpr double kept_buffer = 0.3;

/// Covers the rounding of distances, here and in the tile loop.
constexpr double margin = 1 + 1e-5;

}  // namespace

template <class Real>
void PrunedRows::update(const ClusterList& list, double cutoff) {
    if (cutoff <= reach_) return;
    reach_ = 0;  // so that the rows count as outdated if an allocation throws
    const double reach = cutoff + kept_buffer * std::max(list.reach() - cutoff, 0.0);
    blocks_.resize(list.blocks().size());
    for_even_tasks(list.shares(), [&](int share) {
        for (int b = list.first_block(share); b < list.first_block(share + 1); ++b)
            prune<Real>(list, b, margin * reach);
    });
    reach_ = reach;
}

template <class Real>
void PrunedRows::prune(const ClusterList& list, int b, double reach) {
    using T = Tile<Real>;
    const RowBlock& whole = list.blocks()[b];
    const auto rows = static_cast<int>(list.homes_of(b).size());
    thread_local std::vector<std::uint16_t> sifted;
    thread_local Block roomy;
    const std::size_t most =
        T::parts * (whole.mask.size() + std::size_t{2} * group * rows) + lanes<std::int32_t>;
    if (roomy.mask.size() < most) {
        roomy.cluster.resize(2 * most);
        roomy.mask.resize(2 * most);
    }
    const std::uint16_t* near = list.sift<Real>(b, reach, sifted);
    const RowBlock::Handle* listed = whole.cluster.data();
    RowBlock::Handle* cluster = roomy.cluster.data();
    std::uint16_t* mask = roomy.mask.data();
    Block& block = blocks_[b];
    block.row.resize(std::size_t{T::parts} * rows);
    std::size_t size = 0;
    for (int r = 0; r < rows; ++r) {
        const RowBlock::Row row = whole.row[r];
        const RowBlock::Handle self = RowBlock::handle(list.homes_of(b)[r].cluster);
        HX_UNROLL for (int part = 0; part < T::parts; ++part) {
            const auto keep = [&](std::size_t begin, int count) {
                const std::size_t before = size;
                size += keep_entries<T::parts>(listed + begin, near + begin, count, part,
                                               cluster + size, mask + size);
                std::fill_n(cluster + size, group - 1, self);
                std::fill_n(mask + size, group - 1, 0);
                size = (size + group - 1) / group * group;
                return static_cast<int>(size - before);
            };
            block.row[r * T::parts + part] = {keep(row.begin, row.mutual),
                                              keep(row.begin + row.mutual, row.one_sided)};
        }
    }
    assign_with_room(block.cluster, {cluster, size});
    assign_with_room(block.mask, {mask, size});
}

template void PrunedRows::update<float>(const ClusterList&, double);
template void PrunedRows::update<double>(const ClusterList&, double);

}  // namespace hx::cpu
