// Forms the clusters, searches for their neighbours, and prunes those.
#include <bit>

#include "base/put.hpp"
#include "team.hpp"
#include "tile_list.hpp"

namespace hx::gpu {

/// Appends the entries of a warp's lanes that have any pair, in order, and returns the new length.
HX_DEVICE int append_entries(std::uint32_t* row, int length, int room, int slot, unsigned mask) {
    const unsigned votes = __ballot_sync(~0U, mask != 0);
    const int place = length + __popc(votes & ((1U << Tiles::lane()) - 1));
    if (mask != 0 && place < room)
        row[place] = static_cast<std::uint32_t>(slot) << Tiles::members | mask;
    return length + __popc(votes);
}

struct TileSearch {
    Sites sites;
    Exclusions exclusions;
    Cells cells;
    const int *first_slot, *order, *rank;
    const Site* site;
    const SearchPoint* points;
    const float* squared_reach;
    int types;
    int* longest;  // raised if a row has no room

    /// The members of a cluster that list their pair with this site. Clusters are in order along z,
    /// so a row has about the upper half of its neighbours, which lie together in memory.
    HX_DEVICE unsigned listed_by(int cluster, Site other) const {
        if (other.particle >= sites.owned) return ~0U;
        if (const Int3 n = other.shift();
            other.image != 0)  // the other end sees the opposite shift
            return (n.z != 0 ? n.z : n.y != 0 ? n.y : n.x) > 0 ? ~0U : 0;
        const int earlier = rank[other.particle] - cluster * Tiles::members;
        return (1U << min(max(earlier, 0), Tiles::members)) - 1;
    }
};

__global__ void __launch_bounds__(Tiles::block, 1)
    find_tiles(Gate gate, TileSearch s, Tiles tiles) {
    const int c = Tiles::cluster();
    if (c >= tiles.clusters || gate.closed()) return;
    SearchPoint mine[Tiles::members];
    Vector3<float> low{FLT_MAX, FLT_MAX, FLT_MAX}, high{-FLT_MAX, -FLT_MAX, -FLT_MAX};
    HX_UNROLL for (int k = 0; k < Tiles::members; ++k) {
        const Vector3<float> r =
            (mine[k] = read_only(s.points + tiles.member[c * Tiles::members + k])).r;
        low = {fminf(low.x, r.x), fminf(low.y, r.y), fminf(low.z, r.z)};
        high = {fmaxf(high.x, r.x), fmaxf(high.y, r.y), fmaxf(high.z, r.z)};
    }
    // Few pairs are close enough in tag to be excluded, and only those are looked up.
    const Exclusions& rules = s.exclusions;
    std::uint32_t tag[Tiles::members]{}, farthest[Tiles::members]{};
    HX_UNROLL for (int k = 0; k < Tiles::members; ++k) {
        if (rules.window.empty()) break;
        const int i = s.order[min(c * Tiles::members + k, s.sites.owned - 1)];
        tag[k] = rules.tag[i];
        farthest[k] = !rules.body.empty() && rules.body[i] != -1 ? UINT32_MAX : rules.farthest[i];
    }
    const unsigned present = (1U << min(s.sites.owned - c * Tiles::members, Tiles::members)) - 1;
    const Cells& cells = s.cells;
    const float reach = cells.reach[0];
    const auto pairs_with = [&](int slot) {
        const SearchPoint other = read_only(s.points + slot);
        unsigned mask = 0;
        HX_UNROLL for (int k = 0; k < Tiles::members; ++k) {
            const Vector3<float> d = mine[k].r - other.r;
            const float limit = s.squared_reach == nullptr
                                    ? reach * reach
                                    : s.squared_reach[mine[k].type * s.types + other.type];
            mask |= dot(d, d) < limit ? 1U << k : 0;
        }
        if (mask == 0) return mask;
        const Site site = s.site[slot];
        mask &= present & s.listed_by(c, site);
        if (rules.window.empty() || mask == 0) return mask;
        const std::uint32_t theirs = rules.tag[site.particle];
        unsigned suspects = 0;
        HX_UNROLL for (int k = 0; k < Tiles::members; ++k) suspects |=
            max(theirs, tag[k]) - min(theirs, tag[k]) <= farthest[k] ? 1U << k : 0;
#pragma unroll 1
        for (suspects &= mask; suspects != 0; suspects &= suspects - 1) {
            const int k = lowest_bit(suspects);
            if (rules.apply(s.sites, {s.order[c * Tiles::members + k], 0}, site)) mask ^= 1U << k;
        }
        return mask;
    };

    const auto tube_at = [&](float x, int tubes) {
        return min(max(static_cast<int>(x * cells.inverse_width), 0), tubes - 1);
    };
    const auto gap2 = [&](float from, float to, int tube) {
        const float gap = fmaxf(fmaxf(tube * cells.width - to, from - (tube + 1) * cells.width), 0);
        return gap * gap;
    };
    int length = 0;
    for (int z = tube_at(low.z - reach, cells.spanned.z);
         z <= tube_at(high.z + reach, cells.spanned.z); ++z) {
        for (int y = tube_at(low.y - reach, cells.spanned.y);
             y <= tube_at(high.y + reach, cells.spanned.y); ++y) {
            const float half =
                sqrtf(fmaxf(reach * reach - gap2(low.y, high.y, y) - gap2(low.z, high.z, z), 0));
            const int* first = s.first_slot + cells.tube(y, z);
            const int end = first[cells.along(high.x + half) + 1];
#pragma unroll 1
            for (int start = first[cells.along(low.x - half)]; start < end; start += 32) {
                const int slot = start + Tiles::lane();
                length = append_entries(tiles.row(c), length, tiles.room, slot,
                                        slot < end ? pairs_with(slot) : 0);
            }
        }
    }
    if (Tiles::lane() != 0) return;
    tiles.length[c] = length;
    if (length > tiles.room) atomicMax(s.longest, length);
}

/// `limit` is a squared distance in quanta.
__global__ void __launch_bounds__(Tiles::block, 1)
    prune_tiles(Gate gate, const int* stale, int call, Tiles from, Tiles to,
                const ForcePoint<float>* points, Span<CoordinateGrid::Point> reference,
                float limit) {
    if (gate.closed() || *stale != call) return;
    for (unsigned s = blockIdx.x * Tiles::block + threadIdx.x; s < reference.size;
         s += gridDim.x * Tiles::block)
        reference[s] = read_only(points + s).r;
    const int c = Tiles::cluster();
    if (c >= from.clusters) return;
    CoordinateGrid::Point mine[Tiles::members];
    HX_UNROLL for (int k = 0; k < Tiles::members; ++k) mine[k] =
        read_only(points + from.member[c * Tiles::members + k]).r;
    int length = 0;
#pragma unroll 1
    for (int start = 0, end = from.length[c]; start < end; start += 32) {
        const int e = start + Tiles::lane();
        const std::uint32_t entry = e < end ? from.row(c)[e] : 0;
        const int slot = static_cast<int>(entry >> Tiles::members);
        const CoordinateGrid::Point other = read_only(points + slot).r;
        unsigned near = 0;
        HX_UNROLL for (int k = 0; k < Tiles::members; ++k) {
            const auto d = vector_cast<float>(vector_cast<int>(mine[k] - other));
            near |= dot(d, d) < limit ? 1U << k : 0;
        }
        length = append_entries(to.row(c), length, to.room, slot, entry & near);
    }
    if (Tiles::lane() == 0) to.length[c] = length;
}

bool TileList::suits(const CellGrid& grid, const Sites& sites, const Reach& reach) {
    constexpr double long_row = 250;
    const Cells& cells = grid.first_cells;
    const double volume = grid.extent.x * grid.extent.y * grid.extent.z, r = reach.longest;
    // A search must not meet one stored tube twice, and a cluster may be wider than the reach.
    const bool wraps = cells.stored.y != cells.spanned.y || cells.stored.z != cells.spanned.z;
    return reach.classes == 1 && !wraps && sites.count() < Tiles::most_slots &&
           std::min({grid.extent.x, grid.extent.y, grid.extent.z}) > r &&
           sites.count() * (4 * std::numbers::pi / 3 * r * r * r) > long_row * volume;
}

/// Sorts the particles along columns that are as wide as a cluster. Columns run back and forth, so
/// a cluster that spans the ends of two is compact as well.
void TileList::form_clusters(const CellGrid& grid, int owned) {
    const int slots = static_cast<int>(grid.points.size());
    const Vec3 extent = grid.extent;
    const double side = std::cbrt(Tiles::members * extent.x * extent.y * extent.z / slots);
    const Vector3<float> density = vector_cast<float>(1 / side * Vec3{16, 1, 1});
    const Int3 bins =
        vector_cast<int>(1 / side * Vec3{16 * extent.x, extent.y, extent.z}) + Int3{1, 1, 1};
    const Span<const SearchPoint> points = grid.points.span();
    const Span<const int> home = grid.slot_of.span();
    const Span<std::uint32_t> key = keys_.overwrite(owned);
    const Span<int> order = order_.overwrite(owned), rank = rank_.overwrite(owned);
    backend::for_each(owned, [=] HX_KERNEL(int i) {
        const Vector3<float> r = points[home[i]].r;
        unsigned place = 0;
        HX_UNROLL for (int a = 2; a >= 0; --a) {
            const int bin = min(max(static_cast<int>(r[a] * density[a]), 0), bins[a] - 1);
            place = place * bins[a] + (place % 2 == 0 ? bin : bins[a] - 1 - bin);
        }
        key[i] = place;
        order[i] = i;
    });
    backend::sort_by_key(key, order,
                         static_cast<int>(std::bit_width(1U * bins.x * bins.y * bins.z)));

    const Span<int> member =
        member_.overwrite(std::size_t{Tiles::members} * blocks_for(owned, Tiles::members));
    backend::for_each(static_cast<int>(member.size), [=] HX_KERNEL(int k) {
        const int i = order[min(k, owned - 1)];
        member[k] = home[i];
        if (k < owned) rank[i] = k;
    });
    const Span<const Site> site = grid.sites_by_slot.span();
    const Span<int> target = target_.overwrite(slots);
    backend::for_each(slots, [=] HX_KERNEL(int s) {
        target[s] = site[s].particle < owned ? home[site[s].particle] : -1;
    });
}

Tiles TileList::view(Array<int>& length, Array<std::uint32_t>& entries) const {
    const std::size_t clusters = member_.size() / Tiles::members;
    return {static_cast<int>(clusters), room_, member_.span().data, length.overwrite(clusters).data,
            entries.overwrite(clusters * room_).data};
}

void TileList::search(const CellGrid& grid, const Sites& sites, const SearchRadii& radii,
                      const float* squared_reach, const Exclusions& exclusions) {
    form_clusters(grid, sites.owned);
    longest_.assign_zeros(1);
    const TileSearch search{sites,
                            exclusions,
                            grid.first_cells,
                            grid.first_slot.span().data,
                            order_.span().data,
                            rank_.span().data,
                            grid.sites_by_slot.span().data,
                            grid.points.span().data,
                            squared_reach,
                            radii.types,
                            longest_.span().data};
    try {
        for (bool fitted = false; !fitted;) {
            const Tiles tiles = view(searched_length_, searched_);
            launch(find_tiles, tiles.blocks(), Tiles::block, search, tiles);
            const int longest = longest_.download()[0];
            fitted = longest <= room_;
            if (!fitted) room_ = (longest + longest / 4) / 32 * 32 + 32;
        }
        view(pruned_length_, pruned_);
    } catch (const OutOfMemory&) {
        room_ = 0;  // or it could never be allocated again
        throw;
    }
    reference_.assign_zeros(target_.size());
    low_.assign_zeros(3 * target_.size());
    high_.assign_zeros(3 * target_.size());
    virial_.overwrite(member_.size() / Tiles::members);
    put_on_device(stale_.overwrite(1).data, 1);
    prunings_ = 0;
}

Tiles TileList::pruned(const ForcePoint<float>* points, double quantum, double cutoff,
                       double buffer) {
    const double margin = buffer / 3 / quantum, range = (cutoff / quantum + margin) * (1 + 1e-5);
    const auto most2 = static_cast<float>(margin * margin / 4);
    const Span<CoordinateGrid::Point> reference = reference_.span();
    int* stale = stale_.span().data;
    const int call = prunings_ = prunings_ % (1 << 30) + 1;
    backend::for_each(static_cast<int>(reference.size), [=] HX_KERNEL(int s) {
        const auto d = vector_cast<float>(vector_cast<int>(read_only(points + s).r - reference[s]));
        if (dot(d, d) > most2) *stale = call;
    });
    const Tiles to = view(pruned_length_, pruned_);
    launch(prune_tiles, to.blocks(), Tiles::block, stale, call, view(searched_length_, searched_),
           to, points, reference, static_cast<float>(range * range));
    return to;
}

void TileList::hand_over(Span<const Site> sites, double unit, const ForceOutput& out) {
    const ForceSums all = sums();
    const int* target = targets();
    const Span<const int> rank = rank_.span();
    backend::for_each(all.slots, [=] HX_KERNEL(int s) {
        if (target[s] != s) return;
        double sum[3];
        HX_UNROLL for (int axis = 0; axis < 3; ++axis) {
            const int at = axis * all.slots + s;
            sum[axis] = unit * (static_cast<double>(all.low[at]) + all.high[at]);
            all.low[at] = 0;
            all.high[at] = 0;
        }
        const int i = sites[s].particle;
        const bool leads = out.observed() && rank[i] % Tiles::members == 0;
        out.put(i, {sum[0], sum[1], sum[2]}, 0,
                leads ? symmetric_cast<double>(all.virial[rank[i] / Tiles::members]) : Virial{});
    });
}

}  // namespace hx::gpu
