// Builds the cluster list, and refreshes its coordinates between builds.
#include "cpu/cluster_list.hpp"

#include <atomic>

#include "base/errors.hpp"
#include "cpu/exclusion.hpp"
#include "cpu/primitives.hpp"

namespace hx::cpu {

namespace {

/// A list counts as dense if its rows have more entries than this on average.
constexpr std::size_t dense_row = 17;

HX_INLINE void load_cluster(ForceCluster<double>& cluster, const Site* slots, const Sites& sites,
                            const CoordinateGrid&) {
    for (int k = 0; k < cluster_size; ++k) {
        const Vec3 r = sites.position_of(slots[k]);
        cluster.x[k] = r.x;
        cluster.y[k] = r.y;
        cluster.z[k] = r.z;
    }
}

/// CoordinateGrid::point for four sites at once.
HX_INLINE void load_cluster(ForceCluster<float>& cluster, const Site* slots, const Sites& sites,
                            const CoordinateGrid& grid) {
    const hn::Full128<double> two;
    const hn::Full128<std::uint32_t> four;
    // Two neighbouring components of two sites, taken from the low words of four doubles.
    const auto snapped = [&](int slot, int axis) {
        const auto one = [&](int k) {
            const double* r = &sites.position[slots[k].particle].x + axis;
            return hn::BitCast(four, hn::MulAdd(hn::LoadU(two, r), hn::Set(two, grid.scale()),
                                                hn::Set(two, CoordinateGrid::rounder)));
        };
        return hn::ConcatEven(four, one(slot + 1), one(slot));
    };
    const auto first_xy = snapped(0, 0), last_xy = snapped(2, 0);
    auto x = hn::ConcatEven(four, last_xy, first_xy);
    auto y = hn::ConcatOdd(four, last_xy, first_xy);
    auto z = hn::ConcatOdd(four, snapped(2, 1), snapped(0, 1));

    const auto* words = reinterpret_cast<const std::uint32_t*>(slots);
    const auto image = hn::ConcatOdd(four, hn::LoadU(four, words + 4), hn::LoadU(four, words));
    if (!hn::AllTrue(four, hn::Eq(image, hn::Zero(four)))) {
        const auto fields = hn::BitCast(hn::Full128<int>{}, image);
        const auto times = [&](int axis, std::uint32_t length) {
            const auto shift = hn::ShiftRight<22>(hn::ShiftLeftSame(fields, 22 - 10 * axis));
            return hn::Mul(hn::BitCast(four, shift), hn::Set(four, length));
        };
        x += times(0, grid.edge(0).x) + times(1, grid.edge(1).x) + times(2, grid.edge(2).x);
        y += times(1, grid.edge(1).y) + times(2, grid.edge(2).y);
        z += times(2, grid.edge(2).z);
    }
    hn::Store(x, four, cluster.x);
    hn::Store(y, four, cluster.y);
    hn::Store(z, four, cluster.z);
}

}  // namespace

void ClusterList::build(const Sites& sites, const Reach& reach, const Exclusions& exclusions) {
    pruned_.forget();
    grid_.build(sites, reach);
    const Span<const Site> slots = grid_.slots.span();
    const Span<std::uint32_t> tags = tags_.overwrite(exclusions.window.empty() ? 0 : slots.size);
    backend::for_each(static_cast<int>(tags.size),
                      [=](int s) { tags[s] = exclusions.tag[slots[s].particle]; });
    const SearchRadii radii(reach, grid_.extent);
    reach_ = radii.longest;
    blocks_.resize((grid_.homes.size() + RowBlock::rows - 1) / RowBlock::rows);
    // An operating system that overcommits would end the process rather than refuse memory.
    const std::size_t most_entries = backend::memory_size() / 2 / (sizeof(int) + sizeof(short));
    std::atomic<std::size_t> entries = 0;
    const int blocks = static_cast<int>(blocks_.size());
    shares_ = std::clamp(blocks, 1, threads());
    only_charged_ = reach.only_charged;
    reactions_.resize(shares_);
    for_uneven_tasks(blocks, [&](int b) {
        if (entries > most_entries) return;
        const auto share = static_cast<int>(((b + std::int64_t{1}) * shares_ - 1) / blocks);
        const Share homes{homes_of(first_block(share)).front().cluster,
                          homes_of(first_block(share + 1) - 1).back().cluster + 1};
        find_rows(blocks_[b], homes_of(b), homes, grid_, radii);
        if (!tags.empty()) exclude(blocks_[b], homes_of(b), {sites, exclusions, slots, tags});
        entries += blocks_[b].cluster.size();
    });
    if (entries > most_entries) {
        blocks_.clear();
        throw OutOfMemory(text("The neighbour list of ", sites.owned,
                               " particles needs over half of "
                               "this machine's memory. Are many particles in one place?"));
    }
    dense_ = entries > dense_row * grid_.homes.size();
    clusters_.resize(0);
    clusters_.resize(grid_.slots.size() / cluster_size);
    precision() != Precision::double_ ? load<float>(sites, true) : load<double>(sites, true);
}

void ClusterList::refresh(const Sites& sites) {
    precision() != Precision::double_ ? load<float>(sites, false) : load<double>(sites, false);
}

/// Copies the sites' positions into the clusters, and their types too after a build (`fresh`).
template <class Real>
void ClusterList::load(const Sites& sites, bool fresh) {
    const bool retyped = std::exchange(sites_, sites).type.data != sites.type.data;
    const CoordinateGrid coordinates = coordinates_ = CoordinateGrid(sites.box, reach_);
    const Span<ForceCluster<Real>> clusters = clusters_.as<ForceCluster<Real>>();
    const Span<const Site> slots = grid_.slots.span();
    const Span<const SearchCluster> searched = grid_.clusters.span();
    backend::for_each(static_cast<int>(clusters.size), [=](int c) {
        load_cluster(clusters[c], &slots[std::ptrdiff_t{c} * cluster_size], sites, coordinates);
        if (fresh) {
            std::ranges::copy(searched[c].type, clusters[c].type);
        } else if (retyped) {
            for (int k = 0; k < cluster_size; ++k)
                clusters[c].type[k] =
                    sites.type[slots[std::ptrdiff_t{c} * cluster_size + k].particle];
        }
    });
    pruned_.sites_moved();
    const Span<Quad<double>> exact =
        exact_.overwrite(precision() == Precision::fixed ? slots.size : 0);
    backend::for_each(static_cast<int>(exact.size), [=](int s) {
        const Vec3 r = sites.position_of(slots[s]);
        exact[s] = {r.x, r.y, r.z, 0};
    });
}

/// Sifting is a separate pass: fused with compaction, its loads would wait behind stores whose
/// addresses depend on its results.
template <class Real>
const std::uint16_t* ClusterList::sift(int b, double distance,
                                       std::vector<std::uint16_t>& room) const {
    using T = Tile<Real>;
    using C = Tile<std::remove_extent_t<decltype(ForceCluster<Real>::x)>>;
    const RowBlock& block = blocks_[b];
    const auto homes = homes_of(b);
    if (const auto most = block.mask.size() + lanes<std::int32_t>; room.size() < most)
        room.resize(2 * most);
    std::uint16_t* near = room.data();
    const ForceCluster<Real>* all = clusters<Real>();
    const Pack<Real> limit(static_cast<Real>(distance * distance / (unit() * unit())));
    const RowBlock::Handle* handle = block.cluster.data();
    const std::uint16_t* mask = block.mask.data();
    for (std::size_t r = 0; r < homes.size(); ++r) {
        const RowBlock::Row row = block.row[r];
        const ForceCluster<Real>& home = all[homes[r].cluster];
        Vector3<typename C::Vector> from[T::parts];
        HX_UNROLL for (int p = 0; p < T::parts; ++p) {
            from[p] = {C::rows(home.x, p), C::rows(home.y, p), C::rows(home.z, p)};
        }
        for (std::size_t e = row.begin; e < row.begin + row.mutual + row.one_sided; ++e) {
            const ForceCluster<Real>& other = RowBlock::at(all, handle[e]);
            unsigned bits = 0;
            HX_UNROLL for (int p = 0; p < T::parts; ++p) {
                const Vector3<Pack<Real>> s{Pack<Real>(separation<Real>(from[p].x, other.x, p)),
                                            Pack<Real>(separation<Real>(from[p].y, other.y, p)),
                                            Pack<Real>(separation<Real>(from[p].z, other.z, p))};
                bits |= bits_of<Real>((dot(s, s) < limit).m[0]) << (p * T::width);
            }
            near[e] = bits & mask[e];
        }
    }
    return near;
}

template const std::uint16_t* ClusterList::sift<float>(int, double,
                                                       std::vector<std::uint16_t>&) const;
template const std::uint16_t* ClusterList::sift<double>(int, double,
                                                        std::vector<std::uint16_t>&) const;

void* zeroed_scratch(std::size_t bytes) {
    thread_local Array<std::byte> scratch;
    if (scratch.size() < bytes) scratch.assign_zeros(bytes);
    return scratch.data();
}

}  // namespace hx::cpu

std::unique_ptr<hx::PairList> hx::backend::make_pair_list(Precision precision) {
    return std::make_unique<cpu::ClusterList>(precision);
}
