// Chooses the cells for each size class, and sorts the sites into them.
#include <bit>

#include "base/bits.hpp"
#include "base/put.hpp"
#include "cell_grid.hpp"

namespace hx::gpu {
namespace {

/// Sizes the grid of one size class, whose cells are numbered from `first`.
Cells choose_cells(Vec3 extent, const float (&reach)[Reach::most_classes], int sites, int first) {
    constexpr float widest_span = 6;  // the most tubes that a search reaches to either side
    float longest = 0, shortest = FLT_MAX;
    for (const float r : reach) {
        longest = std::max(longest, r);
        if (r > 0) shortest = std::min(shortest, r);
    }
    const float width = std::max(shortest, longest / widest_span);
    const auto across = [&](double length) {
        return static_cast<int>(length / width * 1.00001) + 1;
    };
    const Int3 spanned{1, across(extent.y), across(extent.z)};
    // In a sparse system, fewer tubes are stored than are spanned. Enough are kept that one search
    // never meets the same stored tube twice.
    const double least = 2 * std::ceil(longest / width) + 3;
    Int3 stored = spanned;
    for (int halving = 0; halving < 64; ++halving) {
        if (1.0 * stored.y * stored.z <= std::max(sites / 2.0, 4 * least * least)) break;
        int& most = stored.y > stored.z ? stored.y : stored.z;
        most = (most + 1) / 2;
    }
    const double room = 2.0 * sites / stored.y / stored.z;
    stored.x = static_cast<int>(std::min(4 * extent.x / width, room)) + 1;
    const double length = std::max<double>(extent.x, width) / stored.x;
    Cells cells{width, 1 / width, static_cast<float>(1 / length), spanned, stored, first, {}};
    std::ranges::copy(reach, cells.reach);
    return cells;
}

}  // namespace

/// Returns the corners of a block that holds all sites. If a lone rank's box is well filled, that
/// follows from the box, and the host need not wait for a measurement.
std::pair<Vec3, Vec3> bounds_of(const Sites& sites, double reach) {
    const Box& box = sites.box;
    Vec3 half{};
    for (int a = 0; a < 3; ++a) {
        const Vec3 edge = box.edge(a);
        half += (0.500001 + box.layer(reach)[a]) *
                Vec3{std::fabs(edge.x), std::fabs(edge.y), std::fabs(edge.z)};
    }
    const double cubes = 8 * half.x * half.y * half.z / (reach * reach * reach);
    if (sites.ghost_shifts == nullptr && box.dimensions() == 3 && cubes < sites.count())
        return {-1.0 * half, half};
    const auto bounds = backend::reduce<Maxima<6>>(sites.count(), [=] HX_KERNEL(int s) {
        const Vec3 r = sites.position_of(sites[s]);
        return Maxima<6>{{-r.x, -r.y, -r.z, r.x, r.y, r.z}};
    });
    const double* b = bounds.value;
    return {{-b[0], -b[1], -b[2]}, {b[3], b[4], b[5]}};
}

SearchRadii CellGrid::build(const Sites& sites, const Reach& reach) {
    const int n = sites.count();
    const std::pair corners = bounds_of(sites, reach.longest);
    const Vec3 low = corners.first;
    extent = corners.second - low;
    SearchRadii radii(reach, extent);
    std::vector<Cells> chosen;
    int count = 0;
    for (int c = 0; c < reach.classes; ++c) {
        chosen.push_back(choose_cells(extent, radii.by_class[c], n / reach.classes, count));
        count += chosen[c].stored.x * chosen[c].stored.y * chosen[c].stored.z;
    }
    first_cells = chosen[0];
    cells.overwrite(chosen.size());
    for (int c = 0; c < reach.classes; ++c) put_on_device(cells.span().data + c, chosen[c]);
    if (std::exchange(classes_uploaded_, reach.size_class) != reach.size_class)
        size_class.upload(reach.size_class);
    const Span<const Cells> grids = cells.span();
    const Span<const int> class_of = size_class.span();

    const Span<std::uint32_t> key = keys_.overwrite(n);
    const Span<int> order = order_.overwrite(n);
    backend::for_each(n, [=] HX_KERNEL(int s) {
        const auto r = vector_cast<float>(sites.position_of(sites[s]) - low);
        const Cells& grid = grids[class_of[sites.type[sites[s].particle]]];
        const Int3 tube = vector_cast<int>(grid.inverse_width * Vector3<float>{0, r.y, r.z});
        key[s] = sites[s].is_filler() ? count : grid.tube(tube.y, tube.z) + grid.along(r.x);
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
