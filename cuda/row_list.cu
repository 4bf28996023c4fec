// The neighbour search on the GPU, and the coordinates that the pair kernel reads.
#include <climits>

#include "primitives.hpp"
#include "row_list.hpp"
#include "team.hpp"

namespace hx::gpu {

/// What the search kernel reads, passed by value.
struct Search {
    Sites sites;
    Exclusions exclusions;
    const Cells* cells;  // by size class
    int classes;
    const int* size_class;
    const int* first_slot;
    const SearchPoint* points;
    const float* squared_reach;  // by pair of types; null if all are alike
    int types;
    int* granules;  // the room in a row, by type; the kernel raises it on overflow
    int total_granules;
};

/// A team of threads fills the row of one particle, testing one candidate each in every round. A
/// warp ballot packs the hits in order of slot, so the row does not depend on the size of the team.
__global__ void __launch_bounds__(most_team_block, 1)
    find_neighbors(Gate gate, int log_team, Search s, Rows rows) {
    const Team team(log_team);
    const int i = team.particle;
    if (i >= rows.count || gate.closed()) return;
    const int home = rows.home[i];
    const SearchPoint mine = read_only(s.points + home);
    const int row_end = i + 1 < rows.count ? rows.first_granule[i + 1] : s.total_granules;
    const int room = (row_end - rows.first_granule[i]) * Rows::granule;
    int* row = rows.row(i);
    const unsigned earlier_lanes = (1U << threadIdx.x % 32) - 1;
    const bool excludes = !s.exclusions.window.empty() && s.exclusions.window[i] != 0;

    int length = 0;
    const auto test_slots = [&](int begin, int end, float reach2) {
#pragma unroll 1
        for (int start = begin; start < end; start += team.size) {
            const int slot = start + team.member;
            const SearchPoint other = read_only(s.points + min(slot, end - 1));
            const Vector3<float> d = mine.r - other.r;
            const float limit = s.squared_reach == nullptr
                                    ? reach2
                                    : s.squared_reach[mine.type * s.types + other.type];
            bool near = slot < end && slot != home && dot(d, d) < limit;
            if (excludes && near) near = !s.exclusions.apply(s.sites, {i, 0}, rows.sites[slot]);
            const unsigned votes = __ballot_sync(team.lanes, near);
            const int place = length + __popc(votes & earlier_lanes);
            if (near && place < room) row[place] = slot;
            length += __popc(votes);
        }
    };
    for (int c = 0; c < s.classes; ++c) {
        const Cells cells = s.cells[c];
        const float reach = s.cells[c].reach[s.size_class[mine.type]];
        if (reach == 0) continue;
        const Vector3<float> u = cells.inverse_width * mine.r;
        const float span = reach * cells.inverse_width;
        const auto gap2 = [&](float at, int tube) {
            const float gap = fmaxf(fmaxf(tube - at, at - (tube + 1)), 0) * cells.width;
            return gap * gap;
        };
        const int last_y = min(static_cast<int>(u.y + span), cells.spanned.y - 1);
        const int last_z = min(static_cast<int>(u.z + span), cells.spanned.z - 1);
        for (int z = max(static_cast<int>(u.z - span), 0); z <= last_z; ++z) {
            for (int y = max(static_cast<int>(u.y - span), 0); y <= last_y; ++y) {
                const float half = sqrtf(fmaxf(reach * reach - gap2(u.y, y) - gap2(u.z, z), 0));
                const int* first = s.first_slot + cells.tube(y, z);
                test_slots(first[cells.along(mine.r.x - half)],
                           first[cells.along(mine.r.x + half) + 1], reach * reach);
            }
        }
    }
    if (team.member != 0) return;
    rows.length[i] = length;
    if (length > room) atomicMax(s.granules + mine.type, (length + length / 8) / Rows::granule + 1);
}

void give_equal_room(Span<int> first, int granules) {
    backend::for_each(static_cast<int>(first.size),
                      [=] HX_KERNEL(int i) { first[i] = i * granules; });
}

void look_up_room(Span<int> room, Span<const int> type, Span<const int> by_type) {
    backend::for_each(static_cast<int>(room.size),
                      [=] HX_KERNEL(int i) { room[i] = by_type[type[i]]; });
}

bool RowList::search() const {
    const Sites& sites = sites_;
    const Span<int> first = first_granule_.overwrite(sites.owned);
    // With one reach all rows are about as long, and equal room for all needs no wait for a total.
    const int most = std::ranges::max(granules_);
    std::int64_t granules = std::int64_t{most} * sites.owned;
    if (squared_reach() == nullptr && granules <= INT_MAX) {
        give_equal_room(first, most);
    } else {
        look_up_room(first, sites.type, device_granules_.span());
        granules = backend::exclusive_scan(first);
    }
    if (granules > INT_MAX) {
        throw OutOfMemory(text("The neighbour list of ", sites.owned, " particles needs ",
                               granules * Rows::granule * sizeof(int),
                               " bytes. Are many particles in one place?"));
    }
    slots_.overwrite(granules * Rows::granule);
    const Search search{sites,
                        exclusions_,
                        grid_.cells.span().data,
                        static_cast<int>(grid_.cells.size()),
                        grid_.size_class.span().data,
                        grid_.first_slot.span().data,
                        grid_.points.span().data,
                        squared_reach(),
                        static_cast<int>(granules_.size()),
                        device_granules_.span().data,
                        static_cast<int>(granules)};
    launch_teams(*tuner, granules > 0, sites.owned, find_neighbors, search, view());
    return std::exchange(granules_, device_granules_.download()) == granules_;
}

void RowList::build(const Sites& sites, const Reach& reach, const Exclusions& exclusions) {
    sites_ = sites;
    exclusions_ = exclusions;
    const bool rows_served = !std::exchange(tiles_served_, false) && has_rows_;
    has_rows_ = has_tiles_ = dense_ = false;
    radii_.reset();
    length_.overwrite(0);
    if (sites.owned == 0) return;
    const SearchRadii& radii = radii_.emplace(grid_.build(sites, reach));
    if (squared_uploaded_ != radii.squared) squared_reach_.upload(radii.squared);
    squared_uploaded_ = radii.squared;
    reach_ = reach.longest;
    buffer_ = reach.buffer;
    cutoff_ = reach.longest - reach.buffer;
    dense_ = precision() == Precision::mixed && TileList::suits(grid_, sites, reach);
    // Search now for what the last build was used for.
    if (dense_ && !rows_served) {
        tiles();
    } else {
        rows();
    }
    refresh(sites);
}

void RowList::refresh(const Sites& sites) {
    moved_ = sites;
    packed_ = false;
}

const void* RowList::packed_points() const {
    if (std::exchange(packed_, true) || sites_.owned == 0) return points_.data();
    const Sites sites = moved_;
    const Span<const Site> site = grid_.sites_by_slot.span();
    const CoordinateGrid coordinates(reach_);
    const int n = static_cast<int>(site.size);
    points_.resize(n);
    if (precision() == Precision::mixed) {
        const auto point = points_.as<ForcePoint<float>>();
        backend::for_each(n, [=] HX_KERNEL(int k) {
            point[k] = {coordinates.point(sites, site[k]), sites.type[site[k].particle]};
        });
    } else {
        const auto point = points_.as<ForcePoint<double>>();
        backend::for_each(n, [=] HX_KERNEL(int k) {
            point[k] = {sites.position_of(site[k]), sites.type[site[k].particle]};
        });
    }
    return points_.data();
}

Rows RowList::rows() const {
    if (has_rows_ || !radii_) return view();
    length_.overwrite(sites_.owned);
    // If the last search failed, forget its row sizes, which may be too large to allocate.
    if (!std::exchange(fitted_, false) || std::ssize(granules_) != radii_->types) {
        granules_.assign(radii_->types, 0);
        device_granules_.upload(granules_);
    }
    while (!fitted_) fitted_ = search();
    has_rows_ = true;
    return view();
}

TileList& RowList::tiles() const {
    if (!has_tiles_ && radii_) tiles_.search(grid_, sites_, *radii_, squared_reach(), exclusions_);
    has_tiles_ = true;
    return tiles_;
}

Rows RowList::view() const {
    return {static_cast<int>(length_.size()), grid_.sites_by_slot.span().data,
            grid_.slot_of.span().data,        first_granule_.span().data,
            length_.as<int>().data,           slots_.as<int>().data};
}

void RowList::count_neighbors(Span<int> count) const {
    const Rows from = rows();
    backend::copy(count.data, from.length, from.count * sizeof(int));
}

void RowList::write_neighbors(const BundledRows& to) const {
    const Rows from = rows();
    backend::for_each_team<Rows::granule>(from.count, [=] HX_KERNEL(int i) {
        for (int k = static_cast<int>(threadIdx.x % Rows::granule); k < from.length[i];
             k += Rows::granule)
            to.slot[to.entry(i, k)] = from.row(i)[k];
    });
}

int RowList::most_neighbors() const {
    return squared_reach() == nullptr ? std::ranges::max(granules_) * Rows::granule : 0;
}

PairList::Layout RowList::layout() const {
    const Span<const int> first = grid_.first_slot.span();
    const auto fullest = backend::reduce<Maxima<1>>(
        static_cast<int>(first.size) - 1,
        [=] HX_KERNEL(int c) { return Maxima<1>{{1.0 * (first[c + 1] - first[c])}}; });
    return {grid_.cells.empty() ? Int3{} : grid_.cells.download()[0].stored,
            static_cast<int>(std::max(fullest.value[0], 0.0))};
}

}  // namespace hx::gpu

std::unique_ptr<hx::PairList> hx::backend::make_pair_list(Precision precision) {
    return std::make_unique<gpu::RowList>(precision);
}
