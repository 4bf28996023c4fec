// Particles as rigid rotors. Their arrays hold q and p = 2 q L, with L in the body's frame.
#pragma once

#include "state/particle_run.hpp"

namespace hx {

HX_INLINE Vec3 by_axis(Vec3 a, Vec3 b) { return {a.x * b.x, a.y * b.y, a.z * b.z}; }

template <class T>
struct HalfTurn {
    T cosine, sine;  // of half the angle; the sine is divided by the angle
};

/// Takes the square of half the angle. Small angles use a Taylor series, since the library's sine
/// and cosine would be most of the cost of a step.
template <class T>
HX_INLINE HalfTurn<T> half_turn(T x) {
    const HalfTurn<T> series{
        T(1) - x * (T(1. / 2) - x * (T(1. / 24) - x * (T(1. / 720) - x * T(1. / 40320)))),
        T(0.5) - x * (T(1. / 12) - x * (T(1. / 240) - x * T(1. / 10080)))};
    const auto wide = T(1e-3) < x;
    if (!any(wide)) return series;
    const T angle = sqrt(x);
    return {where(wide, cos(angle), series.cosine),
            where(wide, sin(angle) / (angle + angle), series.sine)};
}

/// The rotation whose axis is along this vector, and whose angle is its length.
HX_INLINE Quaternion turn_by(Vec3 angle) {
    const auto [cosine, sine] = half_turn(dot(angle, angle) / 4);
    return {cosine, sine * angle};
}

struct Rotor {
    Quaternion q;
    Vec3 L, inverse_inertia;  // both are 0 about an axis that is not free

    HX_INLINE Vec3 where_free(Vec3 v) const {
        return {inverse_inertia.x > 0 ? v.x : 0, inverse_inertia.y > 0 ? v.y : 0,
                inverse_inertia.z > 0 ? v.z : 0};
    }
    HX_INLINE Vec3 angular_velocity() const { return by_axis(inverse_inertia, L); }
    HX_INLINE double kinetic_energy() const { return dot(L, angular_velocity()) / 2; }

    /// Free motion: exact for a sphere or a disc, and else split by axes (Miller et al., J. Chem.
    /// Phys. 116, 8649).
    HX_INLINE void drift(double dt) {
        if (inverse_inertia.x == inverse_inertia.y &&
            (inverse_inertia.x == inverse_inertia.z || inverse_inertia.x == 0)) {
            q = q * turn_by(dt * angular_velocity());
            return;
        }
        HX_UNROLL for (int k = 0; k < 5; ++k) {
            const Vec3 axis{k == 2 ? 1.0 : 0, k % 2 == 1 ? 0.5 : 0, k % 4 == 0 ? 0.5 : 0};
            const Quaternion turn = turn_by(dt * by_axis(axis, angular_velocity()));
            q = q * turn;
            L = rotate(turn.conjugate(), L);
        }
    }
};

/// A group's rotors. The state must have orientations, angular momenta and moments of inertia.
struct Rotors {
    Selection members;
    Span<Quaternion> orientation, angmom;
    Span<const Vec3> inertia, torque;
    Span<const std::uint32_t> tag;
    bool flat;

    Rotors(State& state, Group group)
        : members(state.particles.selection(group)),
          orientation(state.particles.use("orientation").as<Quaternion>()),
          angmom(state.particles.use("angmom").as<Quaternion>()),
          inertia(state.particles.optional<Vec3>("moment_inertia")),
          torque(state.particles.optional<Vec3>("net_torque")),
          tag(state.particles.tag.span()),
          flat(state.box.dimensions() == 2) {}

    /// A bit for each lane whose three moments of inertia are equal.
    HX_DEVICE unsigned balls(ParticleRun run) const {
        using L = ParticleRun::L;
        const auto moment = read(inertia, run);
        const auto unlike = [](L::T a, L::T b) { return L::bits(a < b) | L::bits(b < a); };
        const unsigned others = unlike(moment.x, moment.z) | unlike(moment.y, moment.z);
        return flat ? 0 : run.busy & L::bits(L::T(0) < moment.z) & ~others;
    }

    HX_DEVICE Rotor load(int i) const {
        const Vec3 moment = inertia[i];
        const auto inverse = [](double x) { return x > 0 ? 1 / x : 0; };
        const double z = inverse(moment.z);
        Rotor rotor{orientation[i],
                    {},
                    {flat                   ? 0
                     : moment.x == moment.z ? z
                                            : inverse(moment.x),
                     flat                   ? 0
                     : moment.y == moment.z ? z
                                            : inverse(moment.y),
                     z}};
        rotor.L = rotor.where_free(0.5 * (rotor.q.conjugate() * angmom[i]).v);
        return rotor;
    }
    HX_DEVICE Vec3 body_torque(int i, const Rotor& rotor) const {
        return torque.empty() ? Vec3{} : rotor.where_free(rotate(rotor.q.conjugate(), torque[i]));
    }
    /// Takes the rounding out of the quaternion's length, or else keeps it from scaling L.
    HX_DEVICE void store(int i, const Rotor& rotor) const {
        const double length2 = rotor.q.s * rotor.q.s + dot(rotor.q.v, rotor.q.v);
        const bool is_unit = std::fabs(length2 - 1) < 1e-14;
        const double scale = is_unit ? 1 : 1 / std::sqrt(length2);
        const Quaternion q = orientation[i] = {scale * rotor.q.s, scale * rotor.q.v};
        angmom[i] = q * Quaternion{0, (is_unit ? 4 - 2 * length2 : 2) * rotor.where_free(rotor.L)};
    }
};

}  // namespace hx
