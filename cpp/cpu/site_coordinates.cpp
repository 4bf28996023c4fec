#include "cpu/site_coordinates.hpp"

#include "cpu/lanes.hpp"
#include "cpu/primitives.hpp"

namespace hx::cpu {
namespace {

using GridPoint [[gnu::vector_size(16)]] = std::uint32_t;

/// Gives a site's x, y and z in one register, whose fourth number means nothing.
template <class Coordinate>
struct Locator;

template <>
struct Locator<double> {
    Sites sites;

    Locator(const Sites& given, const CoordinateGrid&) : sites(given) {}

    HX_INLINE Quad<double> operator()(Site site) const {
        const Vec3 r = sites.position_of(site);
        return {r.x, r.y, r.z, 0};
    }
};

/// The same as CoordinateGrid::point.
template <>
struct Locator<std::uint32_t> {
    const Vec3* position;
    double scale;
    GridPoint edge[3];

    Locator(const Sites& sites, const CoordinateGrid& grid)
        : position(sites.position.data), scale(grid.scale()) {
        for (int a = 0; a < 3; ++a)
            edge[a] = GridPoint{grid.edge(sites.box, a).x, grid.edge(sites.box, a).y,
                                grid.edge(sites.box, a).z};
    }

    HX_INLINE GridPoint operator()(Site site) const {
        using Halves [[gnu::vector_size(32)]] = std::uint32_t;
        const auto halves =
            Halves(backend::as_four(position[site.particle]) * scale + CoordinateGrid::rounder);
        const GridPoint point = __builtin_shufflevector(halves, halves, 0, 2, 4, 6);
        if (site.image == 0) [[likely]]
            return point;
        const auto n = vector_cast<std::uint32_t>(site.shift());
        return point + n.x * edge[0] + n.y * edge[1] + n.z * edge[2];
    }
};

HX_INLINE void load_cluster(ForceCluster<double>& cluster, const Site* slots,
                            const Locator<double>& locate) {
    for (int k = 0; k < cluster_size; ++k) {
        const Quad<double> r = locate(slots[k]);
        cluster.x[k] = r.x;
        cluster.y[k] = r.y;
        cluster.z[k] = r.z;
    }
}

HX_INLINE void load_cluster(ForceCluster<float>& cluster, const Site* slots,
                            const Locator<std::uint32_t>& locate) {
    const GridPoint a = locate(slots[0]), b = locate(slots[1]), c = locate(slots[2]),
                    d = locate(slots[3]);
    const GridPoint xy0 = __builtin_shufflevector(a, b, 0, 4, 1, 5),
                    xy1 = __builtin_shufflevector(c, d, 0, 4, 1, 5);
    const GridPoint axes[] = {
        __builtin_shufflevector(xy0, xy1, 0, 1, 4, 5),
        __builtin_shufflevector(xy0, xy1, 2, 3, 6, 7),
        __builtin_shufflevector(__builtin_shufflevector(a, b, 2, 6, 3, 7),
                                __builtin_shufflevector(c, d, 2, 6, 3, 7), 0, 1, 4, 5)};
    std::memcpy(cluster.x, &axes[0], sizeof(GridPoint));
    std::memcpy(cluster.y, &axes[1], sizeof(GridPoint));
    std::memcpy(cluster.z, &axes[2], sizeof(GridPoint));
}

}  // namespace

void SiteCoordinates::follow(const Sites& sites, Span<const Site> slots, double reach, bool fresh) {
    sites_ = sites;
    slots_ = slots;
    grid_ = CoordinateGrid(reach);
    has_clusters_ = has_points_ = false;
    if (fresh) types_in_clusters_ = nullptr;
}

template <class Real>
const ForceCluster<Real>* SiteCoordinates::clusters(std::span<const int> used) {
    const std::size_t count = slots_.size / cluster_size;
    if (types_in_clusters_ == nullptr) clusters_.overwrite(count * sizeof(ForceCluster<Real>));
    ForceCluster<Real>* clusters = clusters_.as<ForceCluster<Real>>().data;
    if (has_clusters_) return clusters;
    has_clusters_ = true;
    const bool retyped = std::exchange(types_in_clusters_, sites_.type.data) != sites_.type.data;
    const Locator<std::remove_extent_t<decltype(clusters->x)>> locate(sites_, grid_);
    backend::for_each(static_cast<int>(used.size()),
                      [=, type = sites_.type, slots = slots_](int n) {
                          const int c = used[n];
                          const Site* four = &slots[std::ptrdiff_t{c} * cluster_size];
                          load_cluster(clusters[c], four, locate);
                          for (int k = 0; retyped && k < cluster_size; ++k)
                              clusters[c].type[k] = PackedType::of(type[four[k].particle]);
                      });
    return clusters;
}

template <class Coordinate>
const Quad<Coordinate>* SiteCoordinates::points(std::span<const int> used) {
    points_.resize(slots_.size * sizeof(Quad<Coordinate>));
    Quad<Coordinate>* points = points_.as<Quad<Coordinate>>().data;
    if (std::exchange(has_points_, true)) return points;
    const Locator<Coordinate> locate(sites_, grid_);
    backend::for_each(
        static_cast<int>(used.size()), [=, type = sites_.type, slots = slots_](int n) {
            const std::ptrdiff_t first = std::ptrdiff_t{used[n]} * cluster_size;
            HX_UNROLL for (int k = 0; k < cluster_size; ++k) {
                const Site site = slots[first + k];
                auto point = locate(site);
                if constexpr (std::is_same_v<Coordinate, double>) {
                    point.w = -type[site.particle];
                } else {
                    point[3] = -type[site.particle];
                }
                std::memcpy(static_cast<void*>(points + first + k), &point, sizeof point);
            }
        });
    return points;
}

template const ForceCluster<float>* SiteCoordinates::clusters<float>(std::span<const int>);
template const ForceCluster<double>* SiteCoordinates::clusters<double>(std::span<const int>);
template const Quad<std::uint32_t>* SiteCoordinates::points<std::uint32_t>(std::span<const int>);
template const Quad<double>* SiteCoordinates::points<double>(std::span<const int>);

}  // namespace hx::cpu
