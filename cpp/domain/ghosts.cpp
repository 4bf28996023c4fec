// Chooses the particles that neighbouring ranks need as ghosts, and keeps those copies up to date.
#include "domain/ghosts.hpp"

#include "base/bits.hpp"

namespace hx {

/// The periodic shift of a ghost that leaves in this direction, given those at the domain's lower
/// and upper faces. One that arrives from there has the opposite shift.
HX_INLINE Int3 shift_towards(int heading, Int3 down, Int3 up) {
    const Int3 step = direction::step(heading);
    const auto along = [&](int axis) {
        return step[axis] < 0 ? down[axis] : step[axis] > 0 ? up[axis] : 0;
    };
    return {along(0), along(1), along(2)};
}

struct MemberWalk {
    Span<const Range> range;
    Span<const Membership> membership;
    unsigned kinds;

    /// Visits the tags of the other members of a particle's groups.
    template <class Visit>
    HX_DEVICE void operator()(int i, const Visit& visit) const {
        for (int k = range[i].first; k < range[i].end(); ++k) {
            const Membership& group = membership[k];
            if ((kinds >> group.kind & 1) == 0) continue;
            for (int m = 0; m < group_kind::members(group.kind); ++m) {
                if (m != group.place) visit(group.tag[m]);
            }
        }
    }
};

/// A particle with a bonded partner on another rank announces its tag to every neighbouring rank.
/// The owner of the partner then knows where to send it. This has the same purpose as Glaser et
/// al., Comput. Phys. Commun. 192, 97, section 4.3.4, but does not track the ranks of members.
void Ghosts::address_partners(State& state, const Decomposition& domains, unsigned kinds) {
    Particles& particles = state.particles;
    const int n = particles.owned();
    // One rank may be the neighbour in several directions, and is told only in the first of them.
    std::array<std::uint32_t, direction::count> same_rank{};
    std::uint32_t everyone = 0;
    for (int d = 0; d < direction::count; ++d) {
        for (int e = 0; e < direction::count; ++e) {
            const bool both = domains.leads_somewhere(d) && domains.leads_somewhere(e);
            if (both && domains.neighbor(d) == domains.neighbor(e)) same_rank[d] |= 1U << e;
        }
        everyone |= same_rank[d] & -same_rank[d];
    }
    const MemberWalk walk{particles.membership_range.span(), particles.memberships.span(), kinds};
    const TagMap::View owned = map_.build(particles.tag.span());
    const Span<std::uint32_t> announced = announced_.overwrite(n);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        bool apart = false;
        walk(i, [&](std::uint32_t tag) { apart = apart || owned.find(tag) < 0; });
        announced[i] = apart ? everyone : 0;
    });
    announcements_.plan(*state.ranks, domains, announced);
    announcements_.pack(std::array<RawArray*, 1>{&particles.tag});
    const std::uint32_t* records = announcements_.deliver(*state.ranks);
    heard_.overwrite(announcements_.incoming());
    announcements_.unpack(std::array<RawArray*, 1>{&heard_}, records, 0);

    const TagMap::View heard = map_.build(heard_.span());
    const Route::Offsets from = announcements_.arrivals();
    const Span<std::uint32_t> directions = directions_.span();
    backend::for_each(n, [=] HX_KERNEL(int i) {
        if (announced[i] == 0) return;
        walk(i, [&](std::uint32_t tag) {
            const int record = heard.find(tag);
            if (record < 0) return;
            const int d = lower_bound(from.data(), direction::count + 1, record + 1) - 1;
            if ((directions[i] & same_rank[d]) == 0) directions[i] |= 1U << d;
        });
    });
}

void Ghosts::exchange(State& state, const Decomposition& domains, double width, GhostNeeds needs) {
    const Profile::Scope timed(state.profile, Phase::ghost_exchange);
    Particles& particles = state.particles;
    const int n = particles.owned();
    const Box box = state.box;
    const Int3 split = domains.split();
    const Vec3 lower = domains.low() + box.layer(width), upper = domains.high() - box.layer(width);
    const Span<const Vec3> position = particles.position.span();
    const Span<std::uint32_t> directions = directions_.overwrite(n);
    // A particle near a face goes that way. Shifting the bits gathered so far, axis by axis, also
    // yields the directions across edges and corners.
    backend::for_each(n, [=] HX_KERNEL(int i) {
        const Vec3 s = box.fraction(position[i]);
        std::uint32_t bits = 1U << direction::here;
        for (int axis = 0, stride = 9; axis < 3; ++axis, stride /= 3) {
            if (split[axis] == 0) continue;
            bits |= (s[axis] < lower[axis] ? bits >> stride : 0) |
                    (s[axis] >= upper[axis] ? bits << stride : 0);
        }
        directions[i] = bits & ~(1U << direction::here);
    });
    if (needs.groups != 0) address_partners(state, domains, needs.groups);
    route_.plan(*state.ranks, domains, directions);
    shifts.first = route_.arrivals();
    for (int d = 0; d < direction::count; ++d)
        shifts.shift[d] = -1 * shift_towards(d, domains.face_shifts()[0], domains.face_shifts()[1]);
    route_.append(*state.ranks, particles.carried_by_ghosts(), n);
    particles.position.resize(particles.tag.size());
    with_velocities_ = needs.velocities;
    update(state, domains);
}

void Ghosts::send_positions(State& state, const Decomposition& domains) {
    const Profile::Scope timed(state.profile, Phase::ghost_update);
    const Box box = state.box;
    const Int3 down = domains.face_shifts()[0], up = domains.face_shifts()[1];
    const Span<const Vec3> position = state.particles.position.span();
    const Span<const int> particle = route_.particle();
    const Span<const std::uint32_t> heading = route_.direction();
    auto* packed = reinterpret_cast<Vec3*>(route_.begin(sizeof(Vec3) / sizeof(std::uint32_t)));
    backend::for_each(route_.outgoing(), [=] HX_KERNEL(int k) {
        packed[k] = position[particle[k]] +
                    box.translation(shift_towards(static_cast<int>(heading[k]), down, up));
    });
    route_.send(*state.ranks);
}

void Ghosts::receive_positions(State& state) {
    const Profile::Scope timed(state.profile, Phase::ghost_update);
    backend::copy(state.particles.position.span().data + state.particles.owned(),
                  route_.receive(*state.ranks), route_.incoming() * sizeof(Vec3));
    route_.end();
}

void Ghosts::update(State& state, const Decomposition& domains) {
    send_positions(state, domains);
    receive_positions(state);
    if (with_velocities_) {
        const Profile::Scope timed(state.profile, Phase::ghost_update);
        route_.append(*state.ranks, std::array<RawArray*, 1>{&state.particles.velocity},
                      state.particles.owned());
    }
}

}  // namespace hx
