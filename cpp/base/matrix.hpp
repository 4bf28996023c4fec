// Upper triangular matrices: box edges as columns, deformations and strain rates.
#pragma once

#include <algorithm>

#include "base/vector.hpp"

namespace hx {

struct Triangular {
    double xx, xy, xz, yy, yz, zz;

    static Triangular scaling(double s) { return {s, 0, 0, s, 0, s}; }
    bool operator==(const Triangular&) const = default;

    HX_INLINE Vec3 operator*(Vec3 v) const {
        return {xx * v.x + xy * v.y + xz * v.z, yy * v.y + yz * v.z, zz * v.z};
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

    /// No vector is shortened by more than this factor (Gershgorin's bound on M^T M).
    double least_stretch() const {
        const Vec3 a{xx, 0, 0}, b{xy, yy, 0}, c{xz, yz, zz};
        const double ab = std::fabs(dot(a, b)), ac = std::fabs(dot(a, c)),
                     bc = std::fabs(dot(b, c));
        const double least =
            std::min({dot(a, a) - ab - ac, dot(b, b) - ab - bc, dot(c, c) - ac - bc});
        return std::sqrt(std::max(least, 0.0));
    }

    /// (exp(M) - 1) / M, for a small M. Then exp(M) is 1 + M times this.
    Triangular mean_growth() const {
        Triangular sum = scaling(1);
        for (int k = 14; k > 1; --k) sum = scaling(1) + (1.0 / k) * (*this * sum);
        return sum;
    }
    Triangular exponential() const { return scaling(1) + *this * mean_growth(); }
};

}  // namespace hx
