#include "cpu/site_coordinates.hpp"

#include "cpu/primitives.hpp"

namespace hx::cpu {
namespace {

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

void SiteCoordinates::follow(const Sites& sites, Span<const Site> slots, double reach, bool fresh) {
    sites_ = sites;
    slots_ = slots;
    grid_ = CoordinateGrid(sites.box, reach);
    has_clusters_ = has_points_ = false;
    if (fresh) types_in_clusters_ = nullptr;
}

template <class Real>
const ForceCluster<Real>* SiteCoordinates::clusters() {
    const int count = static_cast<int>(slots_.size / cluster_size);
    if (types_in_clusters_ == nullptr) clusters_.overwrite(count * sizeof(ForceCluster<Real>));
    ForceCluster<Real>* clusters = clusters_.as<ForceCluster<Real>>().data;
    if (has_clusters_) return clusters;
    has_clusters_ = true;
    const bool retyped = std::exchange(types_in_clusters_, sites_.type.data) != sites_.type.data;
    backend::for_each(count, [=, sites = sites_, slots = slots_, grid = grid_](int c) {
        const Site* four = &slots[std::ptrdiff_t{c} * cluster_size];
        load_cluster(clusters[c], four, sites, grid);
        for (int k = 0; retyped && k < cluster_size; ++k)
            clusters[c].type[k] = sites.type[four[k].particle];
    });
    return clusters;
}

template <class Coordinate>
const Quad<Coordinate>* SiteCoordinates::points() {
    points_.resize(slots_.size * sizeof(Quad<Coordinate>));
    Quad<Coordinate>* points = points_.as<Quad<Coordinate>>().data;
    if (std::exchange(has_points_, true)) return points;
    const int count = static_cast<int>(slots_.size / cluster_size);
    backend::for_each(count, [=, sites = sites_, slots = slots_, grid = grid_](int c) {
        const Site* four = &slots[std::ptrdiff_t{c} * cluster_size];
        Quad<Coordinate>* to = points + std::ptrdiff_t{c} * cluster_size;
        if constexpr (std::is_same_v<Coordinate, double>) {
            HX_UNROLL for (int k = 0; k < cluster_size; ++k) {
                const Vec3 r = sites.position_of(four[k]);
                to[k] = {r.x, r.y, r.z, static_cast<double>(-sites.type[four[k].particle])};
            }
        } else {
            ForceCluster<float> cluster;
            load_cluster(cluster, four, sites, grid);
            const hn::Full128<std::uint32_t> d;
            auto types = hn::Zero(d);
            HX_UNROLL for (int k = 0; k < cluster_size; ++k) types =
                hn::InsertLane(types, k, static_cast<std::uint32_t>(sites.type[four[k].particle]));
            hn::StoreInterleaved4(hn::Load(d, cluster.x), hn::Load(d, cluster.y),
                                  hn::Load(d, cluster.z), hn::Zero(d) - types, d, &to->x);
        }
    });
    return points;
}

template const ForceCluster<float>* SiteCoordinates::clusters<float>();
template const ForceCluster<double>* SiteCoordinates::clusters<double>();
template const Quad<std::uint32_t>* SiteCoordinates::points<std::uint32_t>();
template const Quad<double>* SiteCoordinates::points<double>();

}  // namespace hx::cpu
