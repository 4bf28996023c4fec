// Upper triangular matrices: box edges as columns, deformations and strain rates.
#pragma once

#include <algorithm>

#include "base/vector.hpp"

namespace hx {

struct Triangular {
    double xx, xy, xz, yy, yz, zz;

    HX_INLINE static Triangular scaling(double s) { return {s, 0, 0, s, 0, s}; }
    bool operator==(const Triangular&) const = default;

    template <class T = double>
    HX_INLINE Vector3<T> operator*(Vector3<T> v) const {
        return {T(xx) * v.x + T(xy) * v.y + T(xz) * v.z, T(yy) * v.y + T(yz) * v.z, T(zz) * v.z};
    }
    HX_INLINE Triangular operator*(const Triangular& m) const {
        return {xx * m.xx, xx * m.xy + xy * m.yy, xx * m.xz + xy * m.yz + xz * m.zz,
                yy * m.yy, yy * m.yz + yz * m.zz, zz * m.zz};
    }
    HX_INLINE Triangular operator+(const Triangular& m) const {
        return {xx + m.xx, xy + m.xy, xz + m.xz, yy + m.yy, yz + m.yz, zz + m.zz};
    }
    HX_INLINE friend Triangular operator*(double s, const Triangular& m) { return scaling(s) * m; }

    HX_INLINE double trace() const { return xx + yy + zz; }

    Triangular inverse() const {
        return {1 / xx, -xy / (xx * yy), (xy * yz - xz * yy) / (xx * yy * zz),
                1 / yy, -yz / (yy * zz), 1 / zz};
    }

    /// The smallest singular value: no vector is left with less than this share of its length.
    double least_stretch() const;
    /// A lower bound of that, by Gershgorin's circles for the symmetric part. It is exact for a
    /// diagonal matrix.
    HX_INLINE double stretch_bound() const {
        const double a = std::fabs(xy) / 2, b = std::fabs(xz) / 2, c = std::fabs(yz) / 2;
        return std::fmin(xx - a - b, std::fmin(yy - a - c, zz - b - c));
    }

    /// (exp(M) - 1) / M, which is the mean of exp(t M) over t from 0 to 1. Kernels need it, so it
    /// is a power series, which suits the strain of one step.
    HX_INLINE Triangular mean_growth() const {
        Triangular term = scaling(1), sum = term;
        for (int k = 2; k < 40 && term.magnitude() > 1e-18; ++k) {
            term = 1.0 / k * (term * *this);
            sum = sum + term;
        }
        return sum;
    }
    /// The diagonal comes from one scalar function, so that edges that are strained alike stay
    /// exactly equal, however a compiler fuses the series' operations.
    HX_INLINE Triangular exponential() const {
        const Triangular change = *this * mean_growth();
        return {std::exp(xx), change.xy, change.xz, std::exp(yy), change.yz, std::exp(zz)};
    }

    HX_INLINE double magnitude() const {
        return std::fabs(xx) + std::fabs(xy) + std::fabs(xz) + std::fabs(yy) + std::fabs(yz) +
               std::fabs(zz);
    }
};

}  // namespace hx
