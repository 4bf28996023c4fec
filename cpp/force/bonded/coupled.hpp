// Bonded potentials of several coordinates. Each gives the energy and gradient of a whole group.
#pragma once

#include "force/bonded/potentials.hpp"

namespace hx::bonded {

template <int Members>
struct Size {
    static constexpr int members = Members;
};

/// The base of potentials that give a group's energy and gradient directly, not through one
/// coordinate. For compounds, the first parameter is the number of members, or 0 for a type that is
/// left out.
template <int Members>
struct Whole : Over<Size<Members>> {
    static constexpr bool whole = true;
    static constexpr const char* complaint = "has not as many members as its force needs";

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> u, const T*) {
        return u;
    }
};

/// A user's formula, which EvaluateGroups runs through a ProgramBatch.
template <int Members, int Registers>
struct Programmed : Whole<Members> {
    static constexpr int registers = Registers;

    HX_INLINE static bool acts(const double* c) { return c[0] != 0; }
};

/// A harmonic angle plus the potential `Ends` between its outer members. The angle's two parameters
/// come first.
template <class Ends>
struct AngleWithEnds : Whole<3> {
    static constexpr int lanewise = 2 + Ends::lanewise;

    template <class T>
    HX_DEVICE static geometry::Coordinate<3, T> whole_group(const Vector3<T>* b, const T* c) {
        const auto theta = geometry::Angle::of(b);
        const Vector3<T> across = b[0] + b[1];
        const Dual<T> bend = HarmonicAngle::energy(Dual<T>{theta.value, T(1)}, c);
        const Dual<T> ends = Ends::energy(Dual<T>{dot(across, across), T(1)}, c + 2);
        const Vector3<T> pull = T(2) * ends.slope * across;
        return {bend.value + ends.value,
                {bend.slope * theta.gradient[0] - pull, bend.slope * theta.gradient[1],
                 bend.slope * theta.gradient[2] + pull}};
    }
};

using UreyBradley = HarmonicBond;

/// Mie's potential, cut and shifted at its minimum (Shinoda, DeVane and Klein, Mol. Simul. 33, 27).
struct RepellingEnds {
    enum : int { epsilon, minimum2, n, m };
    static constexpr int lanewise = 4;

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const auto repels = r2.value < c[minimum2];
        if (!any(repels)) return {T(0), T(0)};
        const Dual<T> x = 0.5 * log(c[minimum2] / r2);
        return zero_outside(
            repels, c[epsilon] *
                        (1 + T(1) / (c[n] - c[m]) * (c[m] * exp(c[n] * x) - c[n] * exp(c[m] * x))));
    }
};

/// A map of the energy over the two torsions of five particles in a chain, in bicubic patches. An
/// optional sixth particle, bonded to the middle one, gives that centre's chirality, and the map is
/// mirrored for the opposite one.
struct TorsionMap : Whole<6> {
    enum : int { size, points, origin, patches };  // the last is an offset from this row

    HX_INLINE static bool acts(const double* c) { return c[size] != 0; }
    template <class Real>
    HX_DEVICE static geometry::Coordinate<6, Real> whole_group(const Vector3<Real>* b,
                                                               const Real* c) {
        const auto phi = geometry::Torsion::of(b), psi = geometry::Torsion::of(b + 1);
        const bool mirrored = c[size] == 6 && dot(b[2] + b[3] + b[4], cross(b[2], b[1])) < 0;
        const Real n = c[points], density = n / (2 * std::numbers::pi_v<Real>),
                   sign = mirrored ? -1 : 1;
        std::ptrdiff_t patch = 0;
        const auto locate = [&](Real angle) {
            const Real x = (sign * angle - c[origin]) * density, whole = std::floor(x);
            const Real cell = whole - n * std::floor((whole + Real(0.5)) / n);
            patch = patch * static_cast<int>(n) + (cell > 0 ? static_cast<int>(cell) : 0);
            return x - whole;
        };
        const Real s = locate(phi.value), t = locate(psi.value);
        const Real* a = c + static_cast<std::ptrdiff_t>(c[patches]) + 16 * patch;
        Real u = 0, by_s = 0, by_t = 0;
        for (const Real* row = a + 12; row >= a; row -= 4) {
            by_s = by_s * s + u;
            u = u * s + (row[0] + t * (row[1] + t * (row[2] + t * row[3])));
            by_t = by_t * s + (row[1] + t * (2 * row[2] + t * 3 * row[3]));
        }
        geometry::Coordinate<6, Real> result{u, {}};
        HX_UNROLL for (int k = 0; k < 4; ++k) {
            result.gradient[k] += sign * density * by_s * phi.gradient[k];
            result.gradient[k + 1] += sign * density * by_t * psi.gradient[k];
        }
        return result;
    }
};

}  // namespace hx::bonded
