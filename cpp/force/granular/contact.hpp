// The contact between two grains: a spring and a dashpot along the normal, and another pair along
// the tangent, whose force is capped by Coulomb's friction limit (Silbert et al., Phys. Rev. E 64,
// 051302).
#pragma once

#include "base/dual.hpp"
#include "base/vector.hpp"

namespace hx {

template <class T>
struct ContactLaw {
    T kn, kt, gamma_n, gamma_t, mu;
};

template <class T>
struct Contact {
    Vector3<T> normal;        // towards the grain
    Vector3<T> velocity;      // of the grain's centre, relative to the other's
    Vector3<T> rim;           // the sum of both angular velocities, each times its radius
    T overlap, radius, mass;  // the last two are the reduced ones

    struct Response {
        Vector3<T> force, friction;
        T energy;
    };

    /// Returns the force on the grain, and advances `shear`, the stretch of the tangential spring,
    /// by the time `elapsed`.
    HX_INLINE Response respond(const ContactLaw<T>& law, bool hertzian, double elapsed,
                               Vector3<T>& shear) const {
        const T approach = dot(velocity, normal), patch = hertzian ? sqrt(overlap * radius) : T(1);
        const T push = patch * (law.kn * overlap - mass * law.gamma_n * approach);
        const Vector3<T> slip = velocity - approach * normal - cross(rim, normal),
                         drag = mass * law.gamma_t * slip;
        shear += T(elapsed) * slip;
        shear -= dot(shear, normal) * normal;
        const Vector3<T> resistance = law.kt * shear + drag;
        const T wanted2 = patch * patch * dot(resistance, resistance),
                limit2 = law.mu * law.mu * push * push;
        const auto slides = limit2 < wanted2;
        const T kept = where(slides, sqrt(limit2 / wanted2), T(1));
        shear -= where(slides && T(0) < law.kt, (T(1) - kept) / law.kt, T(0)) * resistance;
        const Vector3<T> friction = -(patch * kept) * resistance;
        return {push * normal + friction, friction,
                T(hertzian ? 0.4 : 0.5) * patch * law.kn * overlap * overlap};
    }
};

}  // namespace hx
