#include "neighbor/neighbor_list.hpp"

#include <numbers>
#include <utility>

#include "base/errors.hpp"
#include "primitives.hpp"

namespace hx {
namespace {

constexpr double most_neighbors = 1e6;  // of the average particle
constexpr double most_edge_in_reaches = 1e6;
constexpr std::int64_t most_sites = 500'000'000;  // leaves room for padding in 32-bit indices

/// The shifts that put a particle within a layer around the box. The layer is as deep as the
/// longest reach of the particle's type.
struct ImageRange {
    Box box;
    Vec3 layer;  // for the longest reach of all
    Int3 split;
    Span<const double> share_of_longest;  // by type

    /// A quick test that clears most particles.
    HX_INLINE bool is_deep_inside(Vec3 r) const {
        const Vec3 s = box.centred(r);
        const auto margin = [&](int a) { return 0.4999 - layer[a] - std::fabs(s[a]); };
        const double xy = margin(0) < margin(1) ? margin(0) : margin(1);
        return (xy < margin(2) ? xy : margin(2)) > 0;
    }

    HX_DEVICE void find(Vec3 r, int type, Int3& low, Int3& high) const {
        const Vec3 s = box.fraction(r), depth = share_of_longest[type] * layer;
        const auto none = [&](int a) { return split[a] != 0 || depth[a] == 0; };
        const auto lowest = [&](int a) {
            return none(a) ? 0 : -static_cast<int>(std::floor(s[a] + depth[a]));
        };
        const auto highest = [&](int a) {
            return none(a) ? 0 : static_cast<int>(std::floor(1 - s[a] + depth[a]));
        };
        low = {lowest(0), lowest(1), lowest(2)};
        high = {highest(0), highest(1), highest(2)};
    }
};

/// Sorts the types into size classes, if their reaches differ enough for that to pay. A few types
/// each get a class of their own, and many are grouped by their shortest reach.
void classify_by_size(Reach& reach) {
    constexpr double ratio = 2.5;
    std::vector<double> shortest(reach.types, reach.longest);
    for (std::size_t pair = 0; pair < reach.by_pair.size(); ++pair) {
        double& least = shortest[pair / reach.types];
        if (reach.by_pair[pair] > 0) least = std::min(least, reach.by_pair[pair]);
    }
    if (reach.longest == 0) return;
    const double smallest = reach.shortest = std::ranges::min(shortest);
    if (reach.longest < ratio * smallest) return;
    for (int type = 0; type < reach.types; ++type) {
        const auto step = static_cast<int>(std::log(shortest[type] / smallest) / std::log(ratio));
        reach.size_class[type] =
            reach.types <= Reach::most_classes ? type : std::min(step, Reach::most_classes - 1);
    }
    reach.classes = std::ranges::max(reach.size_class) + 1;
}

}  // namespace

void NeighborList::configure(std::span<const double> cutoffs, int types, double buffer,
                             std::uint64_t period, ExclusionKinds excluded,
                             std::span<const std::uint8_t> only_charged) {
    Reach reach{
        types, {}, 0, 0, 1, std::vector<int>(types), {only_charged.begin(), only_charged.end()},
        buffer};
    reach.only_charged.resize(types);
    for (const double cutoff : cutoffs) {
        reach.by_pair.push_back(cutoff > 0 ? cutoff + buffer : 0);
        reach.longest = std::max(reach.longest, reach.by_pair.back());
    }
    if (reach.by_pair != reach_.by_pair || reach.only_charged != reach_.only_charged ||
        buffer != buffer_ || excluded != excluded_)
        settings_.raise();
    classify_by_size(reach);
    std::vector<double> shares(types);
    for (std::size_t pair = 0; pair < reach.by_pair.size() && reach.longest > 0; ++pair)
        shares[pair / types] = std::max(shares[pair / types], reach.by_pair[pair] / reach.longest);
    share_of_longest_.upload(shares);
    excluded_ = excluded;
    reach_ = std::move(reach);
    buffer_ = buffer;
    period_ = period;
}

void NeighborList::check_extent(const State& state) const {
    if (state.total_particles == 0) return;
    const Box box = state.box;
    const Span<const Vec3> position = state.particles.position.span();
    const Span<const Int3> image = state.particles.image.span();
    auto ends = backend::reduce<Maxima<6>>(state.particles.owned(), [=] HX_KERNEL(int i) {
        const Vec3 r = position[i] + box.translation(image[i]);
        return Maxima<6>{{r.x, r.y, r.z, -r.x, -r.y, -r.z}};
    });
    for (double* side : {ends.value, ends.value + 3})  // one reduction has no room for all six
        state.ranks->reduce("the extent of an isolated system", {side, 3}, {});
    const double* e = ends.value;
    const double extent = norm(Vec3{e[0] + e[3], e[1] + e[4], e[2] + e[5]});
    // Until the next build, no distance changes by more than the buffer.
    const double limit = std::min(most_extent_ - buffer_, box.least_width() - reach());
    if (extent < limit) return;
    throw std::runtime_error(text(
        "At step ", state.step, ", the particles have spread over ", extent, ", and the limit is ",
        limit, ". They stand for an isolated system, in which no pair may leave the list's ",
        "max_extent or meet through the periodic box."));
}

void NeighborList::check_limits(const State& state) const {
    if (!active()) return;
    if (most_extent_ > 0) check_extent(state);
    const Box& box = state.box;
    const double r = reach();
    const auto refuse = [&](const std::string& why) {
        throw std::invalid_argument(
            text("The cutoff plus buffer of ", r, " does not suit the box: ", why, "."));
    };
    if (box.longest_edge() > most_edge_in_reaches * r) {
        refuse(text("an edge is ", box.longest_edge(), " long, over the limit of ",
                    most_edge_in_reaches, " times that range"));
    }
    double copies = 1;
    for (int axis = 0; axis < box.dimensions(); ++axis) {
        if (box.layer(r)[axis] >= Site::max_shift - 1) {
            refuse(text("the box is ", box.width(axis), " wide, and the range may span at most ",
                        Site::max_shift - 1, " periodic images"));
        }
        copies *= 1 + 2 * box.layer(r)[axis];
    }
    const auto n = static_cast<double>(state.total_particles);
    const double s = reach_.shortest;  // longer reaches may belong to rare types
    const double sphere = std::numbers::pi * s * s * (box.dimensions() == 3 ? 4 * s / 3 : 1);
    const double neighbors = n * sphere / box.volume();
    if (neighbors > most_neighbors || copies > 10 * most_neighbors) {
        refuse(text("in a volume of ", box.volume(), " each particle would have about ", neighbors,
                    " neighbours, and the limit is ", most_neighbors));
    }
    // No list takes under a third of a byte for each pair, or under 50 for each image.
    const double least_bytes = n * (neighbors / 3 + 50 * (copies - 1)) / state.ranks->size();
    if (least_bytes > static_cast<double>(backend::memory_size())) {
        throw OutOfMemory(text("With a cutoff plus buffer of ", r, ", each of ", n,
                               " particles has about ", neighbors,
                               " neighbours. The list would need over ", least_bytes,
                               " bytes, and the device has ", backend::memory_size(), "."));
    }
}

Sites NeighborList::sites(const State& state) const {
    const Particles& p = state.particles;
    return {state.box,
            state.live_box.get(),
            grid_edges_.span().data,
            p.owned(),
            p.position.span(),
            p.type.span(),
            images_.span(),
            state.halo != nullptr ? &state.halo->shifts : nullptr};
}

void NeighborList::find_images(const State& state, Int3 split) {
    const Span<const Vec3> position = state.particles.position.span();
    const int n = static_cast<int>(position.size);
    const ImageRange range{state.box, state.box.layer(reach()), split, share_of_longest_.span()};
    const Span<const int> type = state.particles.type.span();
    const Span<int> first = first_image_.overwrite(n + 1);
    backend::for_each(n + 1, [=] HX_KERNEL(int i) {
        Int3 low{}, high{};
        if (i < n && !range.is_deep_inside(position[i]))
            range.find(position[i], type[i], low, high);
        first[i] = (high.x - low.x + 1) * (high.y - low.y + 1) * (high.z - low.z + 1) - 1;
    });
    // The last count serves as an estimate, if the true one is sure to be within the limit.
    const bool few = state.particles.owned() > 0 && n < most_sites / 27 &&
                     state.box.least_width() > 1.01 * reach();
    const std::int64_t last = few && current() ? images_needed() : -1;
    const std::int64_t estimate = std::min<std::int64_t>(last + last / 32 + 32, 26L * n);
    const std::int64_t room = backend::exclusive_scan(first, last >= 0 ? estimate : 0);
    if (n + room > most_sites) {
        throw OutOfMemory(text("One rank has ", n + room,
                               " particles, ghosts and periodic images, and the limit is ",
                               most_sites, ". Use more ranks."));
    }
    const Span<Site> images = images_.overwrite(room);
    int* needed = &images_needed();
    *needed = static_cast<int>(room);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        if (i == 0 && last >= 0) *needed = first[n];
        for (int k = first[n] + i; k < room; k += n) images[k] = Site::filler();
        int next = first[i];
        if (next == first[i + 1]) return;
        Int3 low, high;
        range.find(position[i], type[i], low, high);
        for (int x = low.x; x <= high.x; ++x) {
            for (int y = low.y; y <= high.y; ++y) {
                for (int z = low.z; z <= high.z; ++z) {
                    if ((x != 0 || y != 0 || z != 0) && next < room)
                        images[next++] = Site::shifted(i, {x, y, z});
                }
            }
        }
    });
}

void NeighborList::follow_box(const State& state) {
    if (!state.live_box.is_lent() && state.box.matrix() == followed_box_ && current()) return;
    const CoordinateGrid grid(reach());
    const Box* box = state.live_box.get();
    Quad<std::uint32_t>* edges = grid_edges_.overwrite(2).data;
    backend::once([=] HX_KERNEL() { grid.pack_edges(*box, edges); });
    followed_box_ = state.live_box.is_lent() ? Triangular{} : state.box.matrix();
}

void NeighborList::build(const State& state, Int3 split) {
    if (active()) follow_box(state);
    for (bool complete = !active(); !complete;) {
        find_images(state, split);
        const bool thin = state.box.least_width() < 2.01 * reach();
        rules_ = exclusions_.update(state.particles, excluded_, thin);
        pairs_->build(sites(state), reach_, rules_);
        complete = std::cmp_less_equal(images_needed(), images_.size());
    }
    if (current() && state.step > built_at_) {
        shortest_rebuild_ =
            std::min(shortest_rebuild_.value_or(UINT64_MAX), state.step - built_at_);
    }
    built_.renew(settings_);
    built_at_ = state.step;
    ++builds_;
    ++generation_;
}

void NeighborList::refresh(const State& state) {
    if (!active()) return;
    follow_box(state);
    pairs_->refresh(sites(state));
}

void NeighborList::with_substitutes(const State& state, Span<const Vec3> position,
                                    Span<const int> type, const std::function<void()>& work) const {
    Sites others = sites(state);
    others.position = position;
    others.type = type;
    pairs_->refresh(others);
    try {
        work();
    } catch (...) {
        pairs_->refresh(sites(state));
        throw;
    }
    pairs_->refresh(sites(state));
}

void NeighborList::reset_statistics() {
    builds_ = 0;
    shortest_rebuild_.reset();
}

}  // namespace hx
