// A bonded potential names its geometry, and gives its energy as a function of that coordinate and
// of the user's parameters c. It may also say which values of the coordinate are fatal.
#pragma once

#include "force/bonded/geometry.hpp"
#include "force/pair/power_laws.hpp"

namespace hx::bonded {

template <class Mask, class T>
HX_INLINE Dual<T> zero_outside(Mask inside, Dual<T> u) {
    return {where(inside, u.value, T(0)), where(inside, u.slope, T(0))};
}

/// The base of every bonded potential, with the defaults of what EvaluateGroups asks of it. `acts`
/// says whether a type's parameters give any force, and `complaint` is the error for a coordinate
/// that the potential `forbids`.
template <class Geometry>
struct Over {
    using Shape = Geometry;
    static constexpr const char* complaint = "";
    static constexpr bool charged = false;  // scaled by the product of the charges
    static constexpr bool whole = false;    // see coupled.hpp
    /// Whether `energy` has a third argument, which gives four parameters from any place on.
    static constexpr bool sampled = false;
    static constexpr int registers = 0;  // of the program, if it is a user's formula
    /// If not 0, the formula works on SIMD lanes, and has this many parameters.
    static constexpr int lanewise = 0;
    HX_INLINE static bool acts(const double*) { return true; }
    template <class T>
    HX_INLINE static auto forbids(T, const T*) {
        return T(1) < T(0);
    }
};

struct HarmonicBond : Over<geometry::SquaredLength> {
    enum : int { k, r0 };
    static constexpr int lanewise = 2;

    HX_INLINE static bool acts(const double* c) { return c[k] != 0; }

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const T r = sqrt(r2.value), stretch = r - c[r0], half = T(0.5) * c[k];
        return r2.chain(half * stretch * stretch, half * where(T(0) < r, stretch / r, T(1)));
    }
};

/// Kremer and Grest, J. Chem. Phys. 92, 5057.
struct FENEWCA : Over<geometry::SquaredLength> {
    enum : int { k, r0, epsilon, sigma, delta };
    static constexpr int lanewise = 5;
    static constexpr const char* complaint =
        "is broken: a FENE bond must be shorter than r0 + delta";

    template <class T>
    HX_INLINE static auto forbids(T r2, const T* c) {
        return (c[r0] + c[delta]) * (c[r0] + c[delta]) <= r2;
    }

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> x2, const T* c) {
        if (const auto shifted = T(0) < c[delta] * c[delta]; any(shifted)) {
            const Dual<T> y2 = square(sqrt(x2) - c[delta]);
            x2 = {where(shifted, y2.value, x2.value), where(shifted, y2.slope, x2.slope)};
        }
        // The derivative is written out by hand, so that the two terms share one reciprocal.
        const T minimum2(1.2599210498948732);  // the cube root of 2
        const T limit2 = c[r0] * c[r0], room = limit2 - x2.value, sigma2 = c[sigma] * c[sigma];
        const T stiffness = T(0.5) * c[k] * limit2;
        const auto repels =
            (T(0) < c[epsilon] || c[epsilon] < T(0)) && x2.value < minimum2 * sigma2;
        const T core2 = where(repels, x2.value, T(1)), strength = where(repels, c[epsilon], T(0));
        const T inverse = T(1) / (room * core2), s2 = where(repels, sigma2 * room * inverse, T(0));
        const T s6 = s2 * s2 * s2, excess = s6 + s6 - T(1);
        return x2.chain(strength * excess * excess - stiffness * log(room / limit2),
                        inverse * (stiffness * core2 - T(12) * strength * room * s6 * excess));
    }
};

/// Noguchi and Gompper, Phys. Rev. E 72, 011901.
struct Tether : Over<geometry::SquaredLength> {
    enum : int { k_b, l_min, l_c1, l_c0, l_max };
    static constexpr int lanewise = 5;
    static constexpr const char* complaint = "is broken: a tether must be between l_min and l_max";

    template <class T>
    HX_INLINE static auto forbids(T r2, const T* c) {
        return r2 <= c[l_min] * c[l_min] || c[l_max] * c[l_max] <= r2;
    }

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const Dual<T> r = sqrt(r2);
        // exp(1 / depth) / room, where the depth is negative once the bond is in a barrier.
        const auto barrier = [](Dual<T> depth, Dual<T> room) {
            return zero_outside(depth.value < T(-1. / 700), exp(1 / depth) / room);
        };
        return c[k_b] * (barrier(c[l_c0] - r, c[l_max] - r) + barrier(r - c[l_c1], r - c[l_min]));
    }
};

struct SpecialLJ : Over<geometry::SquaredLength> {
    enum : int { r_cut, epsilon, sigma };
    static constexpr int lanewise = 3;

    HX_INLINE static bool acts(const double* c) { return c[epsilon] != 0; }
    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        return zero_outside(r2.value < c[r_cut] * c[r_cut],
                            pair::lennard_jones(r2, c[epsilon], c[sigma]));
    }
};

struct SpecialCoulomb : Over<geometry::SquaredLength> {
    enum : int { r_cut, alpha };
    static constexpr int lanewise = 2;
    static constexpr bool charged = true;

    HX_INLINE static bool acts(const double* c) { return c[alpha] != 0; }
    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        return zero_outside(r2.value < c[r_cut] * c[r_cut], c[alpha] / sqrt(r2));
    }
};

struct SpecialLJCoulomb : Over<geometry::SquaredLength> {
    enum : int { epsilon, sigma, charge_product };
    static constexpr int lanewise = 3;

    HX_INLINE static bool acts(const double* c) {
        return c[epsilon] != 0 || c[charge_product] != 0;
    }
    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        return pair::lennard_jones(r2, c[epsilon], c[sigma]) + c[charge_product] / sqrt(r2);
    }
};

struct HarmonicAngle : Over<geometry::Angle> {
    enum : int { k, t0 };
    static constexpr int lanewise = 2;

    HX_INLINE static bool acts(const double* c) { return c[k] != 0; }
    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> theta, const T* c) {
        return T(0.5) * c[k] * square(theta - c[t0]);
    }
};

struct CosineSquared : Over<geometry::Cosine> {
    enum : int { k, cos_t0 };
    static constexpr int lanewise = 2;

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> cosine, const T* c) {
        return T(0.5) * c[k] * square(cosine - c[cos_t0]);
    }
};

struct PeriodicTorsion : Over<geometry::Torsion> {
    enum : int { k, d, n, phi0 };
    static constexpr int lanewise = 4;

    HX_INLINE static bool acts(const double* c) { return c[k] != 0; }
    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> phi, const T* c) {
        return T(0.5) * c[k] * (1 + c[d] * cos(c[n] * phi - c[phi0]));
    }
};

struct OPLS : Over<geometry::Torsion> {
    enum : int { k1, k2, k3, k4 };
    static constexpr int lanewise = 4;

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> phi, const T* c) {
        const Dual<T> c1 = cos(phi), c2 = 2 * square(c1) - 1;
        return 0.5 * (c[k1] * (1 + c1) + c[k2] * (1 - c2) + c[k3] * (1 + c1 * (2 * c2 - 1)) +
                      c[k4] * (2 - 2 * square(c2)));
    }
};

/// Harmonic in the unsigned angle between the two planes.
struct HarmonicImproper : Over<geometry::Torsion> {
    enum : int { k, chi0 };
    static constexpr int lanewise = 2;

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> phi, const T* c) {
        return T(0.5) * c[k] * square(where(phi.value < T(0), T(-1), T(1)) * phi - c[chi0]);
    }
};

/// Energies and forces at evenly spaced points, both ends included, each interpolated linearly.
template <class Geometry>
struct Table : Over<Geometry> {
    enum : int { low, high, points, samples };
    static constexpr bool radial = Geometry::members == 2;
    static constexpr int lanewise = samples;
    static constexpr bool sampled = true;
    static constexpr const char* complaint = "is outside its table";

    template <class T>
    HX_INLINE static auto forbids(T r2, const T* c) {
        return T(0) < T(radial ? 1 : 0) && (r2 < c[low] * c[low] || c[high] * c[high] < r2);
    }

    template <class T, class Samples>
    HX_INLINE static Dual<T> energy(Dual<T> coordinate, const T* c, const Samples& from) {
        const Dual<T> q = radial ? sqrt(coordinate) : coordinate;
        const T x = (q.value - c[low]) / (c[high] - c[low]) * (c[points] - T(1)),
                last = c[points] - T(2);
        const T knot = floor(where(T(0) < x, where(x < last, x, last), T(0))), t = x - knot;
        const Quad<T> at = from(T(samples) + knot + knot);
        return q.chain(at.x + t * (at.z - at.x), -(at.y + t * (at.w - at.y)));
    }
};

}  // namespace hx::bonded
