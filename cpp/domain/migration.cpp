// Sends departing particles with their bonded groups, and closes the gaps that they leave.
#include "domain/migration.hpp"

namespace hx {
namespace {

/// Returns -1 or 1 for the shorter way round a periodic axis from the domain [low, high) to the
/// fraction s, or 0 if s is inside.
HX_INLINE int step_towards(double s, double low, double high) {
    s = s < 0 ? 0 : s < 1 ? s : 1 - 0x1p-53;  // rounding may leave a wrapped particle on a face
    if (s >= low && s < high) return 0;
    const double below = s < low ? low - s : low - s + 1;
    const double above = s >= high ? s - high : s - high + 1;
    return below <= above ? -1 : 1;
}

}  // namespace

int Migration::hop(State& state, const Decomposition& domains) {
    const Profile::Scope timed(state.profile, Phase::migration);
    Particles& particles = state.particles;
    const int n = particles.owned();
    const Box box = state.box;
    const Vec3 low = domains.low(), high = domains.high();
    const Span<const Vec3> position = particles.position.span();
    const Span<std::uint32_t> directions = directions_.overwrite(n);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        const Vec3 s = box.fraction(position[i]);
        const int d =
            direction::of(step_towards(s.x, low.x, high.x), step_towards(s.y, low.y, high.y),
                          step_towards(s.z, low.z, high.z));
        directions[i] = d == direction::here ? 0 : 1U << d;
    });
    route_.plan(*state.ranks, domains, directions);
    const int old_memberships = static_cast<int>(particles.memberships.size());
    if (particles.group_kinds() != 0) {
        // A route keeps the order of its records, so memberships arrive in the same order as their
        // particles.
        const Span<const Range> range = particles.membership_range.span();
        const Span<std::uint32_t> along = membership_directions_.overwrite(old_memberships);
        backend::for_each(n, [=] HX_KERNEL(int i) {
            for (int k = range[i].first; k < range[i].end(); ++k) along[k] = directions[i];
        });
        membership_route_.plan(*state.ranks, domains, along);
        membership_route_.append(*state.ranks, std::array<RawArray*, 1>{&particles.memberships},
                                 old_memberships);
    }
    const std::vector<RawArray*> arrays = particles.arrays();
    route_.pack(arrays);

    // Particles from the end of the arrays fill the holes, so the cost follows the few that move.
    const int leaving = route_.outgoing();
    const int staying = n - leaving;
    const Span<std::uint32_t> stays = stays_.overwrite(leaving);
    backend::for_each(leaving,
                      [=] HX_KERNEL(int k) { stays[k] = directions[staying + k] == 0 ? 1 : 0; });
    backend::select({directions.data, static_cast<std::size_t>(staying)}, holes_);
    backend::select(stays, fillers_);
    for (const RawArray* array : arrays) {
        copy_rows(static_cast<int>(holes_.size()), WordRows::word_count(*array),
                  WordRows::of(*array, holes_.span()),
                  WordRows::of(*array, fillers_.span(), staying));
    }

    const std::uint32_t* arrivals = route_.deliver(*state.ranks);
    particles.resize(staying + route_.incoming());
    route_.unpack(arrays, arrivals, staying);
    if (particles.group_kinds() != 0) {
        Range* range = particles.membership_range.span().data + staying;
        const Span<int> first = first_arrival_.overwrite(route_.incoming());
        backend::for_each(route_.incoming(), [=] HX_KERNEL(int k) { first[k] = range[k].count; });
        backend::exclusive_scan(first);
        backend::for_each(route_.incoming(),
                          [=] HX_KERNEL(int k) { range[k].first = old_memberships + first[k]; });
    }
    particles.compact_memberships();
    return leaving;
}

}  // namespace hx
