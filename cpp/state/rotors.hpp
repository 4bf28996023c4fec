// Particles as rigid rotors. Their arrays hold q and p = 2 q L, with L in the body's frame.
// T is a double or a pack of lanes.
#pragma once

#include "state/particle_run.hpp"

namespace hx {

template <class T>
HX_INLINE Vector3<T> by_axis(Vector3<T> a, Vector3<T> b) {
    return {a.x * b.x, a.y * b.y, a.z * b.z};
}

/// 1 / x for positive components, and 0 for the others.
template <class T>
HX_INLINE Vector3<T> inverses(Vector3<T> v) {
    const auto of = [](T x) { return where(T(0) < x, T(1) / x, T(0)); };
    return {of(v.x), of(v.y), of(v.z)};
}

template <class T>
HX_INLINE auto equal(T a, T b) {
    return a <= b && b <= a;
}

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
template <class T>
HX_INLINE QuaternionOf<T> turn_by(Vector3<T> angle) {
    const HalfTurn<T> half = half_turn(T(0.25) * dot(angle, angle));
    return {half.cosine, half.sine * angle};
}

template <class T>
struct RotorOf {
    QuaternionOf<T> q;
    Vector3<T> L, inverse_inertia;  // both are 0 about an axis that is not free

    HX_INLINE Vector3<T> where_free(Vector3<T> v) const {
        const auto along = [](T inverse, T x) { return where(T(0) < inverse, x, T(0)); };
        return {along(inverse_inertia.x, v.x), along(inverse_inertia.y, v.y),
                along(inverse_inertia.z, v.z)};
    }
    HX_INLINE Vector3<T> angular_velocity() const { return by_axis(inverse_inertia, L); }
    HX_INLINE T kinetic_energy() const { return T(0.5) * dot(L, angular_velocity()); }

    /// Converts the momentum to and from the form in which it is stored.
    HX_INLINE QuaternionOf<T> momentum() const { return q * QuaternionOf<T>{T(0), T(2) * L}; }
    HX_INLINE void take_momentum(const QuaternionOf<T>& p) {
        L = where_free(T(0.5) * (q.conjugate() * p).v);
    }

    /// Takes the rounding out of the quaternion's length, or else keeps it from scaling L.
    HX_INLINE void normalize() {
        const T length2 = q.s * q.s + dot(q.v, q.v), excess = length2 - T(1);
        const auto is_unit = excess * excess < T(1e-28);
        L = where(is_unit, T(1) - excess, T(1)) * where_free(L);
        if (!any(!is_unit)) return;
        const T scale = where(is_unit, T(1), T(1) / sqrt(length2));
        q = {scale * q.s, scale * q.v};
    }

    /// Free motion: exact for a sphere or a disc, and else split by axes (Miller et al., J. Chem.
    /// Phys. 116, 8649).
    HX_INLINE void drift(double dt) {
        const Vector3<T>& w = inverse_inertia;
        const auto round = equal(w.x, w.y) && (equal(w.x, w.z) || w.x <= T(0));
        RotorOf exact = *this;
        if (any(round)) exact.q = q * turn_by(T(dt) * angular_velocity());
        if (any(!round)) {
            HX_UNROLL for (int k = 0; k < 5; ++k) {
                if (k == 2) {
                    turn_about(T(dt) * w.x * L.x, q.v.x, q.v.y, q.v.z, L.y, L.z);
                } else if (k % 2 == 1) {
                    turn_about(T(dt / 2) * w.y * L.y, q.v.y, q.v.z, q.v.x, L.z, L.x);
                } else {
                    turn_about(T(dt / 2) * w.z * L.z, q.v.z, q.v.x, q.v.y, L.x, L.y);
                }
            }
        }
        q = where(round, exact.q, q);
        L = where(round, exact.L, L);
    }

  private:
    /// Turns about one of the body's axes. The components are that axis's and the next two.
    HX_INLINE void turn_about(T angle, T& q1, T& q2, T& q3, T& L2, T& L3) {
        const HalfTurn<T> half = half_turn(T(0.25) * angle * angle);
        const auto mix = [](T cosine, T sine, T& a, T& b) {
            const T first = cosine * a + sine * b;
            b = cosine * b - sine * a;
            a = first;
        };
        const T c = half.cosine, s = half.sine * angle;
        mix(c, s, q1, q.s);
        mix(c, s, q2, q3);
        mix(c * c - s * s, T(2) * c * s, L2, L3);
    }
};

using Rotor = RotorOf<double>;

/// A group's rotors. The state must have orientations, angular momenta and moments of inertia.
/// `who` is a particle's index or a ParticleRun.
struct Rotors {
    Selection members;
    Span<Quaternion> orientation, angmom;
    Span<const Vec3> inertia, torque;
    bool flat;

    Rotors(State& state, Group group)
        : members(state.particles.selection(group)),
          orientation(state.particles.use("orientation").as<Quaternion>()),
          angmom(state.particles.use("angmom").as<Quaternion>()),
          inertia(state.particles.optional<Vec3>("moment_inertia")),
          torque(state.particles.optional<Vec3>("net_torque")),
          flat(state.box.dimensions() == 2) {}

    template <class Who>
    HX_DEVICE auto load(Who who) const {
        auto moment = read(inertia, who);
        using T = decltype(moment.x);
        if (flat) moment.x = moment.y = T(0);
        RotorOf<T> rotor{read(orientation, who), {}, inverses(moment)};
        rotor.take_momentum(read(angmom, who));
        return rotor;
    }
    template <class Who, class T>
    HX_DEVICE Vector3<T> body_torque(Who who, const RotorOf<T>& rotor) const {
        if (torque.empty()) return {};
        return rotor.where_free(rotate(rotor.q.conjugate(), read(torque, who)));
    }
    template <class Who, class T>
    HX_DEVICE void store(Who who, RotorOf<T> rotor) const {
        rotor.normalize();
        write(orientation, who, rotor.q);
        write(angmom, who, rotor.momentum());
    }
};

}  // namespace hx
