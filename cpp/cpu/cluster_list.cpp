// Builds the cluster list, and the shorter lists that forces cut from it.
#include "cpu/cluster_list.hpp"

#include <atomic>

#include "base/errors.hpp"
#include "cpu/exclusion.hpp"
#include "cpu/primitives.hpp"

namespace hx::cpu {

void ClusterList::build(const Sites& sites, const Reach& reach, const Exclusions& exclusions) {
    pruned_.forget();
    flat_in_use_ = 0;
    used_.clear();
    grid_.build(sites, reach);
    const Span<const Site> slots = grid_.slots.span();
    const Span<std::uint32_t> tags = tags_.overwrite(exclusions.window.empty() ? 0 : slots.size);
    backend::for_each(static_cast<int>(tags.size),
                      [=](int s) { tags[s] = exclusions.tag[slots[s].particle]; });
    const Span<std::uint32_t> bodies =
        bodies_.overwrite(exclusions.body.empty() || exclusions.thin ? 0 : slots.size);
    backend::for_each(static_cast<int>(bodies.size),
                      [=](int s) { bodies[s] = exclusions.body[slots[s].particle]; });
    const SearchRadii radii(reach, grid_.extent);
    reach_ = radii.longest;
    blocks_.resize((grid_.homes.size() + RowBlock::rows - 1) / RowBlock::rows);
    // An operating system that overcommits would end the process rather than refuse memory.
    const std::size_t most_entries = backend::memory_size() / 2 / (sizeof(int) + sizeof(short));
    std::atomic<std::size_t> entries = 0;
    const int blocks = static_cast<int>(blocks_.size());
    shares_ = std::clamp(blocks, 1, threads());
    wanted_ = reach;
    reactions_.resize(shares_);
    for_uneven_tasks(blocks, [&](int b) {
        if (entries > most_entries) return;
        const auto share = static_cast<int>(((b + std::int64_t{1}) * shares_ - 1) / blocks);
        const Share homes{homes_of(first_block(share)).front().cluster,
                          homes_of(first_block(share + 1) - 1).back().cluster + 1};
        find_rows(blocks_[b], homes_of(b), homes, grid_, radii);
        if (!tags.empty())
            exclude(blocks_[b], homes_of(b), {sites, exclusions, slots, tags, bodies});
        entries += blocks_[b].cluster.size();
    });
    if (entries > most_entries) {
        blocks_.clear();
        throw OutOfMemory(text("The neighbour list of ", sites.owned,
                               " particles needs over half of "
                               "this machine's memory. Are many particles in one place?"));
    }
    entries_ = entries;
    coordinates_.follow(sites, slots, reach_, true);
    searched_ = sites;
}

void ClusterList::refresh(const Sites& sites) {
    coordinates_.follow(sites, slots(), reach_, false);
    pruned_.sites_moved();
}

bool ClusterList::dense(double cutoff) const {
    constexpr double dense_row = 17;  // entries
    const double share =
        substituted() ? 1 : std::min((cutoff + wanted_.buffer) / wanted_.longest, 1.0);
    return static_cast<double>(entries_) * std::pow(share, searched_.box.dimensions()) >
           dense_row * static_cast<double>(grid_.homes.size());
}

std::span<const int> ClusterList::used() const {
    if (!used_.empty()) return used_;
    std::vector<std::uint8_t> is_used(grid_.clusters.size());
    for (const ClusterGrid::Home& home : grid_.homes) is_used[home.cluster] = 1;
    for (std::size_t b = 0; b < blocks_.size(); ++b) {
        const RowBlock& block = blocks_[b];
        for (std::size_t r = 0; r < homes_of(static_cast<int>(b)).size(); ++r) {
            const RowBlock::Row row = block.row[r];  // the mutual entries are homes
            for (const RowBlock::Handle handle :
                 std::span(block.cluster).subspan(row.begin + row.mutual, row.one_sided))
                is_used[RowBlock::index(handle)] = 1;
        }
    }
    return used_ = indices_of(is_used);
}

template <class Real>
const FlatPairs& ClusterList::flat(std::span<const Real> cutoffs2) const {
    if (substituted()) cutoffs2 = {};
    for (std::size_t k = 0; k < flat_in_use_; ++k) {
        if (std::ranges::equal(flat_[k].cutoffs2(), cutoffs2)) return flat_[k];
    }
    // A script may try one cutoff after another without moving a particle.
    constexpr std::size_t most_kept = 8;
    if (flat_in_use_ == most_kept) flat_in_use_ = 0;
    if (flat_in_use_ == flat_.size()) flat_.emplace_back();
    flat_[flat_in_use_].make(*this, {cutoffs2.begin(), cutoffs2.end()});
    return flat_[flat_in_use_++];
}

template const FlatPairs& ClusterList::flat(std::span<const float>) const;
template const FlatPairs& ClusterList::flat(std::span<const double>) const;

void* zeroed_scratch(std::size_t bytes) {
    thread_local Array<std::byte> scratch;
    if (scratch.size() < bytes) scratch.assign_zeros(bytes);
    return scratch.data();
}

}  // namespace hx::cpu

std::unique_ptr<hx::PairList> hx::backend::make_pair_list(Precision precision) {
    return std::make_unique<cpu::ClusterList>(precision);
}
