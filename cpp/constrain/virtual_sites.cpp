#include "constrain/virtual_sites.hpp"

#include "base/errors.hpp"
#include "base/half_box.hpp"
#include "primitives.hpp"

namespace hx {

/// Visits the sites of one level that a particle is, or is a parent of.
struct SiteWalk {
    Terms<6> terms;
    Span<const double> values;
    Span<const int> level_of;  // if it is empty, every site is visited
    int level;
    Span<const Vec3> position;
    const Box* box;

    SiteWalk(const State& state, Span<const double> by_type, Span<const int> levels, int wanted,
             Span<const Vec3> positions)
        : terms(state.topology.terms<6>(group_kind::compound)),
          values(by_type),
          level_of(levels),
          level(wanted),
          position(positions),
          box(state.live_box.get()) {}

    /// Calls visit(term, weights, r_12, r_13, offset of the site from the first parent).
    template <class Visit>
    HX_DEVICE void operator()(int i, const Visit& visit) const {
        for (int k = terms.first[i]; k < terms.first[i + 1]; ++k) {
            const Term<6>& term = terms.term[k];
            const double* c = &values[4L * term.type];
            if (c[0] == 0 || term.place == 6) continue;
            if (!level_of.empty() && level_of[term.member[0]] != level) continue;
            const Vec3 w{c[1], c[2], c[3]}, first = position[term.member[1]];
            const Vec3 a = box->shortest(position[term.member[2]] - first),
                       b = box->shortest(position[term.member[3]] - first);
            visit(term, w, a, b, w.x * a + w.y * b + w.z * cross(a, b));
        }
    }
};

int VirtualSites::count_levels(const State& state) {
    constexpr int most_levels = 16;
    const Particles& p = state.particles;
    if ((p.group_kinds() & needs().groups) == 0) return 0;
    if (levels_counted_.current(p.order() + revision)) return levels_;
    level_.assign_zeros(nested ? p.position.size() : 0);
    levels_ = 1;
    const SiteWalk walk(state, values_.span(), {}, 0, p.position.span());
    // Each round settles one more level, so the first round that adds none is the last.
    for (int round = 1; nested && levels_ >= round - 1; ++round) {
        if (levels_ > most_levels) {
            throw std::invalid_argument(text("Virtual sites are built on each other over ",
                                             most_levels, " deep, or in a circle."));
        }
        const Span<const int> before = level_.span();
        const Span<int> after = next_level_.overwrite(p.owned());
        auto highest = backend::reduce<Maxima<1>>(p.owned(), [=] HX_KERNEL(int i) {
            int own = 0;
            walk(i, [&](const Term<6>& term, Vec3, Vec3, Vec3, Vec3) {
                for (int m = 1; m < 4 && term.place == 0; ++m)
                    own = before[term.member[m]] < own ? own : before[term.member[m]] + 1;
            });
            after[i] = own;
            return Maxima<1>{{1.0 * own}};
        });
        state.ranks->reduce("the levels of virtual sites", highest.value, {});
        levels_ = static_cast<int>(std::max(highest.value[0], 0.0));
        state.spread(next_level_);
        std::swap(level_, next_level_);
    }
    levels_counted_.renew(p.order() + revision);
    return levels_;
}

void VirtualSites::place(State& state, double dt) {
    const int levels = count_levels(state);
    for (int level = 1; level <= levels; ++level) {
        // Ghosts of the sites that have just been placed are out of date.
        const Span<const Vec3> own = state.particles.position.span(),
                               parents = level == 1 ? own : state.with_ghosts(own, positions_);
        place_level(state, level, parents);
        if (have_velocities) move_level(state, level, parents);
        if (dt == 0) align_images(state, level);  // a step keeps them aligned
    }
}

void VirtualSites::correct_velocities(State& state, const Triangular*) {
    const int levels = have_velocities ? count_levels(state) : 0;
    for (int level = 1; level <= levels; ++level)
        move_level(state, level, state.particles.position.span());
}

void VirtualSites::place_level(State& state, int level, Span<const Vec3> parents) {
    const SiteWalk walk(state, values_.span(), level_.span(), level, parents);
    const Span<Vec3> position = state.particles.position.span();
    const Span<const double> mass = state.particles.mass.span();
    const Span<const std::uint32_t> tag = state.particles.tag.span();
    const Alarm alarm = state.alarm();
    const char* complaint = "is no virtual site, which has no mass, and two or three parents";
    const char* too_long =
        "is a virtual site whose parents near half the box apart, where their nearest images would "
        "be others";
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        walk(i, [&](const Term<6>& term, Vec3 w, Vec3 a, Vec3 b, Vec3 offset) {
            if (term.place != 0) return;
            const auto complain = [&](const char* reason, double length) {
                std::uint32_t tags[6];
                for (int m = 0; m < 6; ++m) tags[m] = tag[term.member[m]];
                alarm.raise(reason, group_kind::compound, tags, length);
            };
            const int fewest = dot(w, w) == 0 ? 2 : 3;  // without weights it sits on one parent
            if (mass[i] != 0 || term.size() < fewest || term.size() > 4)
                return complain(complaint, norm(offset));
            if (nears_half_box(*walk.box, a) || nears_half_box(*walk.box, b))
                complain(too_long, std::fmax(norm(a), norm(b)));
            position[i] +=
                walk.box->shortest(parents[term.member[1]] - position[i]) + walk.box->snap(offset);
        });
    });
}

void VirtualSites::move_level(State& state, int level, Span<const Vec3> parents) {
    const SiteWalk walk(state, values_.span(), level_.span(), level, parents);
    const Span<Vec3> velocity = state.particles.velocity.span();
    const Span<const Vec3> of = state.with_ghosts<Vec3>(velocity, velocities_);
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        walk(i, [&](const Term<6>& term, Vec3 w, Vec3 a, Vec3 b, Vec3) {
            if (term.place != 0) return;
            const Vec3 first = of[term.member[1]];
            const Vec3 da = of[term.member[2]] - first, db = of[term.member[3]] - first;
            velocity[i] = first + w.x * da + w.y * db + w.z * (cross(da, b) + cross(a, db));
        });
    });
}

void VirtualSites::align_images(State& state, int level) {
    const int n = state.particles.owned();
    const Span<const Vec3> position = state.particles.position.span();
    const Span<Int3> image = state.particles.image.span();
    const Span<Place> own = places_.overwrite(n);
    backend::for_each(n, [=] HX_KERNEL(int i) { own[i] = {position[i], image[i]}; });
    state.spread(places_);
    const Span<const Place> places = places_.span();
    const SiteWalk walk(state, values_.span(), level_.span(), level, position);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        walk(i, [&](const Term<6>& term, Vec3, Vec3, Vec3, Vec3) {
            const Place& parent = places[term.member[1]];
            if (term.place == 0)
                image[i] = parent.image + walk.box->nearest_image(parent.position - position[i]);
        });
    });
}

void VirtualSites::react(const State& state, const ForceOutput& out, double, const Triangular*) {
    const int n = state.particles.owned();
    for (int level = count_levels(state); level >= 1; --level) {
        backend::copy(applied_.overwrite(n).data, out.force.data, n * sizeof(Vec3));
        state.spread(applied_);
        if (out.observed()) {
            const Span<Share> own = shares_.overwrite(n);
            backend::for_each(n, [=] HX_KERNEL(int i) { own[i] = {out.energy[i], out.virial[i]}; });
            state.spread(shares_);
        }
        const Span<const Vec3> applied = applied_.span();
        const Span<const Share> shares = shares_.span();
        const SiteWalk walk(state, values_.span(), level_.span(), level,
                            state.particles.position.span());
        backend::for_each(n, [=] HX_KERNEL(int i) {
            walk(i, [&](const Term<6>& term, Vec3 w, Vec3 a, Vec3 b, Vec3 offset) {
                const Vec3 f = applied[term.member[0]];
                Vec3 second = w.x * f + w.z * cross(b, f), third = w.y * f - w.z * cross(a, f);
                const Vec3 first = f - second - third;
                if (term.size() == 3) second += third;
                // The first parent takes the site's energy and virial too, since barostats and
                // minimisers sum those over the particles that they move.
                const Share share = out.observed() ? shares[term.member[0]] : Share{};
                const auto moment = [](Vec3 lever, Vec3 force) {
                    return Tensor::of(lever, force).symmetric_part();
                };
                if (term.place == 0) {
                    out.put(i, -1.0 * f, -share.energy, -1.0 * share.virial);
                } else if (term.place == 1) {
                    out.put(i, first, share.energy, share.virial + moment(offset, -1.0 * f));
                } else {
                    const Vec3 mine = term.place == 2 ? second : third;
                    out.put(i, mine, 0, moment(term.place == 2 ? a : b, mine));
                }
            });
        });
    }
}

}  // namespace hx
