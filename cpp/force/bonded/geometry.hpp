// The internal coordinates of bonded groups, and their gradients with respect to each member's
// position. b[k] is the vector from member k to the next.
#pragma once

#include "base/vector.hpp"

namespace hx::geometry {

template <int Members>
struct Coordinate {
    double value;
    Vec3 gradient[Members];
};

struct SquaredLength {
    static constexpr int members = 2;

    HX_INLINE static Coordinate<2> of(const Vec3* b) {
        return {dot(b[0], b[0]), {-2.0 * b[0], 2.0 * b[0]}};
    }
};

/// The angle at the middle member, from 0 to pi.
struct Angle {
    static constexpr int members = 3;

    HX_INLINE static Coordinate<3> of(const Vec3* b) {
        const Vec3 normal = cross(b[0], b[1]);
        const double area = norm(normal);
        const double scale = area > 0 ? 1 / area : 0;  // a straight angle gets a zero gradient
        const Vec3 first = -scale / dot(b[0], b[0]) * cross(normal, b[0]);
        const Vec3 last = -scale / dot(b[1], b[1]) * cross(normal, b[1]);
        return {std::atan2(area, -dot(b[0], b[1])), {first, -1.0 * (first + last), last}};
    }
};

struct Cosine {
    static constexpr int members = 3;

    HX_INLINE static Coordinate<3> of(const Vec3* b) {
        const double u2 = 1 / dot(b[0], b[0]), v2 = 1 / dot(b[1], b[1]), uv = std::sqrt(u2 * v2);
        const double c = -dot(b[0], b[1]) * uv;
        const Vec3 first = uv * b[1] + c * u2 * b[0], last = -uv * b[0] - c * v2 * b[1];
        return {c, {first, -1.0 * (first + last), last}};
    }
};

/// The dihedral angle, from -pi to pi, with IUPAC's sign and trans at pi (Blondel and Karplus, J.
/// Comput. Chem. 17, 1132).
struct Torsion {
    static constexpr int members = 4;

    HX_INLINE static Coordinate<4> of(const Vec3* b) {
        const Vec3 m = cross(b[0], b[1]), n = cross(b[1], b[2]);
        const double axis2 = dot(b[1], b[1]), axis = std::sqrt(axis2), m2 = dot(m, m),
                     n2 = dot(n, n);
        if (!(m2 > 1e-24 * axis2 * axis2 && n2 > 1e-24 * axis2 * axis2))
            return {};  // three in a line
        const Vec3 first = -axis / m2 * m, last = axis / n2 * n;
        const Vec3 lever = dot(b[2], b[1]) / axis2 * last - dot(b[0], b[1]) / axis2 * first;
        return {std::atan2(axis * dot(b[0], n), dot(m, n)),
                {first, lever - first, -1.0 * (lever + last), last}};
    }
};

}  // namespace hx::geometry
