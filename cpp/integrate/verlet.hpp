// The velocity Verlet pass that the methods share.
#pragma once

#include "integrate/method.hpp"
#include "state/particle_run.hpp"

namespace hx {

/// Ends a method's first reduction, whose two maxima are the squared displacement and speed.
struct BeginTally {
    Tally* tally;
    Watch watch;

    template <int N, class Sum>
    HX_DEVICE void operator()(const Totals<N, Sum>& totals) const {
        const Travel travel =
            tally->travel = {totals.largest[0], 0, totals.largest[1], Stall::none};
        HX_UNROLL for (int k = 0; k < N; ++k) tally->sums[k] = as_exact(totals.sum[k]);
        watch(travel);
    }
};

/// A group's particles as a pass sees them. `who` is a particle's index or a ParticleRun.
struct Movers {
    Selection members;
    Span<Vec3> position, velocity;
    Span<const Vec3> force, anchors;
    Span<const double> mass;
    const Box* box;
    double dt;
    bool flat;

    Movers(State& state, Group group, const Pass& pass)
        : members(state.particles.selection(group)),
          position(state.particles.position.span()),
          velocity(state.particles.velocity.span()),
          force(state.particles.force.span()),
          anchors(pass.anchors),
          mass(state.particles.mass.span()),
          box(state.live_box.get()),
          dt(state.dt),
          flat(state.box.dimensions() == 2) {}

    template <class T>
    HX_INLINE Vector3<T> in_plane(Vector3<T> v) const {
        return {v.x, v.y, flat ? T(0) : v.z};
    }
    template <class Who>
    HX_DEVICE auto half_kick(Who who) const {
        auto m = read(mass, who);
        return decltype(m)(0.5 * dt) / m * read(force, who);
    }

    template <class Who, class T>
    HX_DEVICE T distance2(Who who, Vector3<T> r) const {
        Vector3<T> moved = r - read(anchors, who);
        return nan_to_infinity(dot(moved, moved));
    }

    /// Returns the squared distance from the anchor.
    template <class Who, class T>
    HX_DEVICE T drift(Who who, Vector3<T> step) const {
        Vector3<T> r = read(position, who) + box->snap(step);
        write(position, who, r);
        return distance2(who, r);
    }
};

template <class T>
HX_INLINE T infinite_if_wrecked(Vector3<T> v) {
    return where(dot(v, v) < T(infinity), T(0), T(infinity));
}

struct Unlimited {
    template <class T>
    HX_INLINE Vector3<T> operator()(Vector3<T> v) const {
        return v;
    }
};

/// `bath(run, mass, v)` acts on the velocity between two steps, and returns a number to
/// be summed. `limit` acts on the velocity of the drift. The same kernel runs whether
/// a pass closes one step, opens the next or does both, so stopping between steps changes no bit.
template <class Bath, class Limit, class Draw = NoNoise>
void verlet_pass(State& state, const Method& method, const Pass& pass, Bath bath, Limit limit,
                 const Draw& draw = {}) {
    using T = ParticleRun::T;
    const Movers p(state, method.group, pass);
    const bool closes = pass.closes, opens = pass.opens;
    reduce_runs<double>(
        state, p.members,
        [=] HX_KERNEL(ParticleRun run) -> RunTotals<> {
            const T mass = read(p.mass, run), half_step = T(0.5 * p.dt) / mass;
            Vector3<T> f = read(p.force, run), v = read(p.velocity, run);
            if (closes) v += half_step * f;
            const T sum = bath(run, mass, v);
            if (opens) v = limit(v + half_step * f);
            write(p.velocity, run, v = p.in_plane(v));
            return {{opens ? p.drift(run, T(p.dt) * v) : infinite_if_wrecked(v), T(0)}, {sum}};
        },
        BeginTally{method.tally, pass.watch}, draw);
}

}  // namespace hx
