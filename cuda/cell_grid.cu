#include <bit>

#include "base/bits.hpp"
#include "cell_grid.hpp"
#include "primitives.hpp"

namespace hx::gpu {
namespace {

Cells choose_cells(Vec3 extent, float width, int sites) {
    const auto across = [&](double length) {
        return static_cast<int>(length / width * 1.00001) + 1;
    };
    const Int3 spanned{1, across(extent.y), across(extent.z)};
    Int3 stored = spanned;
    // At least three, so that a search meets no tube twice.
    while (1.0 * stored.y * stored.z > std::max(sites / 2, 25)) {
        int& most = stored.y > stored.z ? stored.y : stored.z;
        most = (most + 1) / 2;
    }
    const double room = 2.0 * sites / stored.y / stored.z;
    stored.x = static_cast<int>(std::min(4 * extent.x / width, room)) + 1;
    const double length = std::max<double>(extent.x, width) / stored.x;
    return {width, 1 / width, static_cast<float>(1 / length), spanned, stored};
}

}  // namespace

SearchRadii CellGrid::build(const Sites& sites, const Reach& reach) {
    const int n = sites.count();
    const auto bounds = backend::reduce<Maxima<6>>(n, [=] HX_KERNEL(int s) {
        const Vec3 r = sites.position_of(sites[s]);
        return Maxima<6>{{-r.x, -r.y, -r.z, r.x, r.y, r.z}};
    });
    const double* b = bounds.value;
    const Vec3 low{-b[0], -b[1], -b[2]}, extent = Vec3{b[3], b[4], b[5]} - low;
    SearchRadii radii(reach, extent);
    const Cells grid = cells = choose_cells(extent, radii.longest, n);
    const int count = grid.stored.x * grid.stored.y * grid.stored.z;

    const Span<std::uint32_t> key = keys_.overwrite(n);
    const Span<int> order = order_.overwrite(n);
    backend::for_each(n, [=] HX_KERNEL(int s) {
        const auto r = vector_cast<float>(sites.position_of(sites[s]) - low);
        const Int3 tube = vector_cast<int>(grid.inverse_width * Vector3<float>{0, r.y, r.z});
        key[s] = grid.tube(tube.y, tube.z) + grid.along(r.x);
        order[s] = s;
    });
    backend::sort_by_key(key, order, static_cast<int>(std::bit_width<unsigned>(count)));

    const Span<int> first = first_slot.overwrite(count + 1), home = slot_of.overwrite(sites.owned);
    backend::for_each(count + 1, [=] HX_KERNEL(int cell) {
        first[cell] = lower_bound(key.data, n, static_cast<std::uint32_t>(cell));
    });
    const Span<Site> site = sites_by_slot.overwrite(n);
    const Span<SearchPoint> point = points.overwrite(n);
    backend::for_each(n, [=] HX_KERNEL(int slot) {
        const int s = order[slot];
        const Site mine = site[slot] = sites[s];
        point[slot] = {vector_cast<float>(sites.position_of(mine) - low),
                       sites.type[mine.particle]};
        if (s < sites.owned) home[s] = slot;
    });
    return radii;
}

}  // namespace hx::gpu
