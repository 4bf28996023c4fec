// The velocity Verlet pass that the methods share.
#pragma once

#include "integrate/method.hpp"
#include "state/sums.hpp"

namespace hx {

/// From totals whose maxima are the squared displacement and speed.
template <int N>
Tally tally_of(const Totals<N, ExactSum>& totals) {
    return {totals.largest[0], totals.largest[1], {std::begin(totals.sum), std::end(totals.sum)}};
}

/// A group's particles as a pass sees them.
struct Movers {
    Selection members;
    Span<Vec3> position, velocity;
    Span<const Vec3> force, anchors;
    Span<const double> mass;
    Box box;
    double dt;
    bool flat;

    Movers(State& state, Group group, const Pass& pass)
        : members(state.particles.selection(group)),
          position(state.particles.position.span()),
          velocity(state.particles.velocity.span()),
          force(state.particles.force.span()),
          anchors(pass.anchors),
          mass(state.particles.mass.span()),
          box(state.box),
          dt(state.dt),
          flat(state.box.dimensions() == 2) {}

    HX_INLINE Vec3 in_plane(Vec3 v) const { return {v.x, v.y, flat ? 0 : v.z}; }
    HX_DEVICE Vec3 half_kick(int i) const { return 0.5 * dt / mass[i] * force[i]; }

    HX_DEVICE double distance2(int i, Vec3 r) const {
        Vec3 anchor = anchors[i];  // not const: GCC 12 passes const structs through the stack
        Vec3 moved = r - anchor;
        return nan_to_infinity(dot(moved, moved));
    }

    /// Returns the squared distance from the anchor.
    HX_DEVICE double drift(int i, Vec3 step) const {
        Vec3 r = position[i] + box.snap(step);
        position[i] = r;
        return distance2(i, r);
    }
};

HX_INLINE double infinite_if_wrecked(Vec3 v) { return dot(v, v) < infinity ? 0 : infinity; }

struct Unlimited {
    HX_INLINE Vec3 operator()(Vec3 v) const { return v; }
};

/// `bath(i, mass, 1 / mass, v)` acts on the velocity between two steps, and returns a number to
/// be summed. `limit` acts on the velocity of the drift. One kernel serves fused and separate
/// passes, so both give the same bits.
template <class Bath, class Limit>
Totals<1> verlet_pass(State& state, Group group, const Pass& pass, Bath bath, Limit limit) {
    const Movers p(state, group, pass);
    const bool closes = pass.closes, opens = pass.opens;
    return backend::reduce<Totals<1>>(state.particles.owned(), [=] HX_KERNEL(int i) -> Totals<1> {
        if (!p.members.contains(i)) return {};
        const double inverse_mass = 1 / p.mass[i];
        const double half_step = 0.5 * p.dt * inverse_mass;
        Vec3 f = p.force[i];
        Vec3 v = p.velocity[i];
        if (closes) v += half_step * f;
        const double sum = bath(i, p.mass[i], inverse_mass, v);
        if (opens) v = limit(v + half_step * f);
        p.velocity[i] = v = p.in_plane(v);
        return {{opens ? p.drift(i, p.dt * v) : infinite_if_wrecked(v), 0}, {sum}};
    });
}

}  // namespace hx
