// The velocity Verlet pass that the methods share.
#pragma once

#include "integrate/method.hpp"
#include "primitives.hpp"

namespace hx {

struct PassResult {
    double displacement2;  // the largest
    double sum;            // of whatever the bath reports

    HX_INLINE static PassResult identity() { return {0, 0}; }
    HX_INLINE static PassResult merge(PassResult a, PassResult b) {
        return {a.displacement2 > b.displacement2 ? a.displacement2 : b.displacement2,
                a.sum + b.sum};
    }
};

/// `bath(i, mass, 1 / mass, v)` acts on the velocity between two steps, and returns a number to
/// be summed. One kernel serves fused and separate passes, so both give the same bits.
template <class Bath>
PassResult verlet_pass(State& state, Group group, Pass pass, Bath bath) {
    Particles& p = state.particles;
    const Selection members = p.selection(group);
    const Span<Vec3> position = p.position.span(), velocity = p.velocity.span();
    const Span<const Vec3> force = p.force.span();
    const Span<const double> mass = p.mass.span();
    const bool flat = state.box.dimensions() == 2;
    return backend::reduce<PassResult>(p.owned(), [=] HX_KERNEL(int i) -> PassResult {
        if (!members.contains(i)) return PassResult::identity();
        const double inverse_mass = 1 / mass[i];
        const double half_step = 0.5 * pass.dt * inverse_mass;
        // Not const: GCC 12 passes const structs through the stack.
        Vec3 f = force[i];
        Vec3 v = velocity[i];
        if (pass.closes) v += half_step * f;
        const double sum = bath(i, mass[i], inverse_mass, v);
        if (pass.opens) v += half_step * f;
        if (flat) v.z = 0;
        velocity[i] = v;
        if (!pass.opens) return {dot(v, v) < infinity ? 0 : infinity, sum};
        Vec3 anchor = pass.anchors[i];
        Vec3 r = position[i] + pass.dt * v;
        position[i] = r;
        Vec3 moved = r - anchor;
        return {nan_to_infinity(dot(moved, moved)), sum};
    });
}

/// A temperature, refused if the user's variant gives nonsense.
double temperature_at(const variant::Variant& kT, std::uint64_t step);

}  // namespace hx
