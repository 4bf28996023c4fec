// Chooses which copy of each pair is computed, and where its reaction is summed.
#include "cpu/half_list.hpp"

#include "cpu/cluster_list.hpp"
#include "cpu/primitives.hpp"

namespace hx::cpu {
namespace {

/// Of a periodic shift and its opposite, exactly one is forward.
bool forward(Int3 n) { return n.x != 0 ? n.x > 0 : n.y != 0 ? n.y > 0 : n.z > 0; }

/// The mask of a tile's pairs whose other end is in one of these slots.
constexpr unsigned columns(unsigned slots) { return slots * 0x1111U; }

}  // namespace

void HalfList::make(const ClusterList& list) {
    classify_slots(list);
    blocks_.resize(list.blocks().size());
    places_.resize(list.shares());
    for_even_tasks(list.shares(), [&](int share) {
        std::vector<std::uint8_t> lasting(roles_.size());
        for (int b = list.first_block(share); b < list.first_block(share + 1); ++b)
            halve_block(list, b, lasting.data());
        assign_places(list, share, lasting);
    });
    // Any other cluster that a kept pair has is a home.
    std::vector<std::uint8_t> is_used(roles_.size());
    for (const ClusterGrid::Home& home : list.grid().homes) is_used[home.cluster] = 1;
    for (const Places& places : places_) {
        for (const int cluster : places.lasting) is_used[cluster] = 1;
    }
    used_ = indices_of(is_used);
}

void HalfList::classify_slots(const ClusterList& list) {
    const Span<const Site> slots = list.slots();
    const Span<const SearchCluster> clusters = list.grid().clusters.span();
    roles_.resize(clusters.size);
    const int owned = list.owned();
    backend::for_each(static_cast<int>(clusters.size), [=, roles = roles_.data()](int c) {
        roles[c] = {};
        for (int k = 0; k < cluster_size; ++k) {
            if (std::isnan(clusters[c].x[k])) continue;  // an empty slot
            const Site site = slots[std::ptrdiff_t{c} * cluster_size + k];
            if (site.particle >= owned || forward(site.shift())) {
                roles[c].partner |= 1U << k;
            } else {
                (site.image == 0 ? roles[c].owned : roles[c].backward) |= 1U << k;
            }
        }
    });
    backward_in_homes_ = std::ranges::any_of(
        list.grid().homes, [&](const auto& home) { return roles_[home.cluster].backward != 0; });
}

void HalfList::halve_block(const ClusterList& list, int b, std::uint8_t* lasting) {
    const RowBlock& block = list.blocks()[b];
    thread_local Block roomy;
    if (const auto most = block.mask.size() + lanes<std::int32_t>; roomy.mask.size() < most) {
        roomy.cluster.resize(2 * most);
        roomy.mask.resize(2 * most);
    }
    RowBlock::Handle* kept = roomy.cluster.data();
    std::uint16_t* kept_mask = roomy.mask.data();
    const Roles* roles = roles_.data();
    const auto homes = list.homes_of(b);
    std::size_t size = 0;
    for (std::size_t r = 0; r < homes.size(); ++r) {
        const RowBlock::Row row = block.row[r];
        const int home = homes[r].cluster, count = row.mutual + row.one_sided;
        const RowBlock::Handle* handle = block.cluster.data() + row.begin;
        const std::uint16_t* listed = block.mask.data() + row.begin;
        std::uint16_t* mask = kept_mask + size;
        if (roles[home].owned == 0xF && !backward_in_homes_) {
            std::copy_n(listed, row.mutual, mask);
        } else {
            const unsigned owned = tile_rows(roles[home].owned),
                           partners = tile_rows(roles[home].partner);
            for (int e = 0; e < row.mutual; ++e) {
                const Roles other = roles[RowBlock::index(handle[e])];
                mask[e] = listed[e] & (((owned | partners) & columns(other.owned)) |
                                       (owned & columns(other.partner)));
            }
            lasting[home] |= roles[home].partner;
        }
        // Two owned particles are in each other's one-sided entries, and the earlier home serves.
        for (int e = row.mutual; e < count; ++e) {
            const int cluster = RowBlock::index(handle[e]);
            const unsigned pairs = listed[e] & columns(roles[cluster].partner |
                                                       (cluster > home ? roles[cluster].owned : 0));
            mask[e] = pairs;
            lasting[cluster] |= pairs != 0 ? 1 : 0;
        }
        const auto masks = [=](int e) { return load_masks(mask + e); };
        size += keep_entries(handle, masks, count, kept + size, mask);
        blocks_[b].first[r + 1] = size;
    }
    assign_with_room(blocks_[b].cluster, {kept, size});
    assign_with_room(blocks_[b].mask, {kept_mask, size});
}

void HalfList::assign_places(const ClusterList& list, int share,
                             const std::vector<std::uint8_t>& is_lasting) {
    const int begin = list.first_block(share), end = list.first_block(share + 1);
    unsigned farthest = 0;
    int first = INT32_MAX, last = -1;
    for (int b = begin; b < end; ++b) {
        farthest = std::max<unsigned>(farthest, list.blocks()[b].farthest_ahead);
        first = std::min(first, list.homes_of(b).front().cluster);
        last = list.homes_of(b).back().cluster;
    }
    std::vector<int>& lasting = places_[share].lasting;
    lasting.clear();
    for (int c = 0; c < std::ssize(is_lasting); ++c) {
        if (is_lasting[c] == 0) continue;
        lasting.push_back(c);
        first = std::min(first, c);
        last = std::max(last, c);
    }

    Places& places = places_[share];
    places.ring = places.count = std::bit_ceil(farthest + 1);
    places.first_cluster = first;
    places.of_cluster.resize(last < first ? 0 : last - first + 1);
    for (int c = first; c <= last; ++c)
        places.of_cluster[c - first] = place_step * (c & (places.ring - 1));
    places.returns.resize(list.shares());
    for (auto& range : places.returns) range.clear();
    for (const int cluster : lasting) {
        const std::size_t place = places.count++;
        places.of_cluster[cluster - first] = place_step * place;
        for (int k = 0; k < cluster_size; ++k) {
            const int particle = list.slots()[std::ptrdiff_t{cluster} * cluster_size + k].particle;
            const unsigned served = roles_[cluster].owned | roles_[cluster].partner;
            if ((served >> k & 1) == 0 || particle >= list.owned()) continue;
            places.returns[std::int64_t{particle} * list.shares() / list.owned()].push_back(
                {particle, static_cast<std::uint32_t>(place * cluster_size + k)});
        }
    }
}

}  // namespace hx::cpu
