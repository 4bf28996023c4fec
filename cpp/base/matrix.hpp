// Upper triangular matrices: box edges as columns, deformations and strain rates.
#pragma once

#include <algorithm>

#include "base/vector.hpp"

namespace hx {

struct Triangular {
    double xx, xy, xz, yy, yz, zz;

    static Triangular scaling(double s) { return {s, 0, 0, s, 0, s}; }
    bool operator==(const Triangular&) const = default;

    template <class T = double>
    HX_INLINE Vector3<T> operator*(Vector3<T> v) const {
        return {T(xx) * v.x + T(xy) * v.y + T(xz) * v.z, T(yy) * v.y + T(yz) * v.z, T(zz) * v.z};
    }
    Triangular operator*(const Triangular& m) const {
        return {xx * m.xx, xx * m.xy + xy * m.yy, xx * m.xz + xy * m.yz + xz * m.zz,
                yy * m.yy, yy * m.yz + yz * m.zz, zz * m.zz};
    }
    Triangular operator+(const Triangular& m) const {
        return {xx + m.xx, xy + m.xy, xz + m.xz, yy + m.yy, yz + m.yz, zz + m.zz};
    }
    friend Triangular operator*(double s, const Triangular& m) { return scaling(s) * m; }

    double trace() const { return xx + yy + zz; }

    Triangular inverse() const {
        return {1 / xx, -xy / (xx * yy), (xy * yz - xz * yy) / (xx * yy * zz),
                1 / yy, -yz / (yy * zz), 1 / zz};
    }

    /// The smallest singular value: no vector is left with less than this share of its length.
    double least_stretch() const;
    Triangular exponential() const;
    /// (exp(M) - 1) / M, which is the mean of exp(t M) over t from 0 to 1.
    Triangular mean_growth() const;
};

}  // namespace hx
