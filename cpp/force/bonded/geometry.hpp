// The internal coordinates of bonded groups, and their gradients with respect to each member's
// position. b[k] is the vector from member k to the next. T is a number, or lanes of them.
#pragma once

#include "base/dual.hpp"
#include "base/vector.hpp"

namespace hx::geometry {

template <int Members, class T = double>
struct Coordinate {
    T value;
    Vector3<T> gradient[Members];
};

struct SquaredLength {
    static constexpr int members = 2;

    template <class T>
    HX_INLINE static Coordinate<2, T> of(const Vector3<T>* b) {
        return {dot(b[0], b[0]), {T(-2) * b[0], T(2) * b[0]}};
    }
};

/// The angle at the middle member, from 0 to pi.
struct Angle {
    static constexpr int members = 3;

    template <class T>
    HX_INLINE static Coordinate<3, T> of(const Vector3<T>* b) {
        const Vector3<T> normal = cross(b[0], b[1]);
        const T area = sqrt(dot(normal, normal));
        const T scale = where(T(0) < area, T(-1) / area, T(0));  // a straight angle has no gradient
        const Vector3<T> first = scale / dot(b[0], b[0]) * cross(normal, b[0]);
        const Vector3<T> last = scale / dot(b[1], b[1]) * cross(normal, b[1]);
        return {atan2(area, -dot(b[0], b[1])), {first, T(-1) * (first + last), last}};
    }
};

struct Cosine {
    static constexpr int members = 3;

    template <class T>
    HX_INLINE static Coordinate<3, T> of(const Vector3<T>* b) {
        const T u2 = T(1) / dot(b[0], b[0]), v2 = T(1) / dot(b[1], b[1]), uv = sqrt(u2 * v2);
        const T c = -dot(b[0], b[1]) * uv;
        const Vector3<T> first = uv * b[1] + c * u2 * b[0], last = -uv * b[0] - c * v2 * b[1];
        return {c, {first, T(-1) * (first + last), last}};
    }
};

/// The dihedral angle, from -pi to pi, with IUPAC's sign and trans at pi (Blondel and Karplus, J.
/// Comput. Chem. 17, 1132). If three members are in a line, it is 0 and has no gradient.
struct Torsion {
    static constexpr int members = 4;

    template <class T>
    HX_INLINE static Coordinate<4, T> of(const Vector3<T>* b) {
        const Vector3<T> m = cross(b[0], b[1]), n = cross(b[1], b[2]);
        const T axis2 = dot(b[1], b[1]), axis = sqrt(axis2), m2 = dot(m, m), n2 = dot(n, n);
        const T least = T(holds_floats<T> ? 1e-13 : 1e-24) * axis2 * axis2;
        const auto defined = least < m2 && least < n2;
        const auto unless_in_line = [&](T x) { return where(defined, x, T(0)); };
        const Vector3<T> first = unless_in_line(-axis / m2) * m,
                         last = unless_in_line(axis / n2) * n;
        const T per_axis2 = unless_in_line(T(1) / axis2);
        const Vector3<T> lever =
            dot(b[2], b[1]) * per_axis2 * last - dot(b[0], b[1]) * per_axis2 * first;
        return {unless_in_line(atan2(axis * dot(b[0], n), dot(m, n))),
                {first, lever - first, T(-1) * (lever + last), last}};
    }
};

}  // namespace hx::geometry
