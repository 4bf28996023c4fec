// Small value types: vectors, symmetric tensors and the results of reductions.
#pragma once

#include <cmath>
#include <limits>
#include <type_traits>

#include "base/dual.hpp"

namespace hx {

inline constexpr double infinity = std::numeric_limits<double>::infinity();

template <class T>
struct Vector3 {
    T x, y, z;

    HX_INLINE T operator[](int axis) const { return axis == 0 ? x : axis == 1 ? y : z; }
    HX_INLINE friend Vector3 operator+(Vector3 a, Vector3 b) {
        return {a.x + b.x, a.y + b.y, a.z + b.z};
    }
    HX_INLINE friend Vector3 operator-(Vector3 a, Vector3 b) {
        return {a.x - b.x, a.y - b.y, a.z - b.z};
    }
    HX_INLINE friend Vector3 operator*(T s, Vector3 a) { return {s * a.x, s * a.y, s * a.z}; }
    HX_INLINE friend T dot(Vector3 a, Vector3 b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
    HX_INLINE Vector3& operator+=(Vector3 b) { return *this = *this + b; }
    HX_INLINE Vector3& operator-=(Vector3 b) { return *this = *this - b; }
};

using Vec3 = Vector3<double>;
using Int3 = Vector3<int>;

template <class To, class From>
HX_INLINE Vector3<To> vector_cast(Vector3<From> a) {
    return {static_cast<To>(a.x), static_cast<To>(a.y), static_cast<To>(a.z)};
}

template <class T>
HX_INLINE Vector3<T> cross(Vector3<T> a, Vector3<T> b) {
    return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

HX_INLINE double norm(Vec3 a) { return std::sqrt(dot(a, a)); }

/// Four numbers that one instruction loads.
template <class T>
struct alignas(alignof(T) > 16 ? alignof(T) : 16) Quad {
    T x, y, z, w;
};

template <class T>
struct QuaternionOf {
    T s;
    Vector3<T> v;

    HX_INLINE QuaternionOf conjugate() const { return {s, T(-1) * v}; }
    HX_INLINE QuaternionOf operator*(const QuaternionOf& b) const {
        return {s * b.s - dot(v, b.v), s * b.v + b.s * v + cross(v, b.v)};
    }
};

using Quaternion = QuaternionOf<double>;

/// Rotates a vector by the unit quaternion with scalar part s and vector part u.
template <class T>
HX_INLINE Vector3<T> rotate(T s, Vector3<T> u, Vector3<T> x) {
    const Vector3<T> twice = T(2) * cross(u, x);
    return x + s * twice + cross(u, twice);
}
template <class T>
HX_INLINE Vector3<T> rotate(const QuaternionOf<T>& q, std::type_identity_t<Vector3<T>> x) {
    return rotate(q.s, q.v, x);
}

/// `where` for vectors and quaternions of SIMD packs.
template <class T>
HX_INLINE Vector3<T> where(typename T::Mask mask, Vector3<T> yes, Vector3<T> no) {
    return {where(mask, yes.x, no.x), where(mask, yes.y, no.y), where(mask, yes.z, no.z)};
}
template <class T>
HX_INLINE QuaternionOf<T> where(typename T::Mask mask, const QuaternionOf<T>& yes,
                                const QuaternionOf<T>& no) {
    return {where(mask, yes.s, no.s), where(mask, yes.v, no.v)};
}

/// The upper triangle of a symmetric tensor, in the order users see.
template <class T>
struct Symmetric {
    T xx, xy, xz, yy, yz, zz;

    HX_INLINE friend Symmetric operator+(const Symmetric& a, const Symmetric& b) {
        return {a.xx + b.xx, a.xy + b.xy, a.xz + b.xz, a.yy + b.yy, a.yz + b.yz, a.zz + b.zz};
    }
};

using Virial = Symmetric<double>;

template <class To, class From>
HX_INLINE Symmetric<To> symmetric_cast(const Symmetric<From>& w) {
    return {static_cast<To>(w.xx), static_cast<To>(w.xy), static_cast<To>(w.xz),
            static_cast<To>(w.yy), static_cast<To>(w.yz), static_cast<To>(w.zz)};
}

HX_INLINE Virial operator*(double s, const Virial& w) {
    return {s * w.xx, s * w.xy, s * w.xz, s * w.yy, s * w.yz, s * w.zz};
}

/// The upper triangle of the tensor a b.
template <class T>
HX_INLINE Symmetric<T> outer(Vector3<T> a, Vector3<T> b) {
    return {a.x * b.x, a.x * b.y, a.x * b.z, a.y * b.y, a.y * b.z, a.z * b.z};
}

/// A tensor that need not be symmetric, stored by rows.
struct Tensor {
    Vec3 x, y, z;

    HX_INLINE static Tensor of(const Virial& w) {
        return {{w.xx, w.xy, w.xz}, {w.xy, w.yy, w.yz}, {w.xz, w.yz, w.zz}};
    }
    HX_INLINE static Tensor of(Vec3 a, Vec3 b) { return {a.x * b, a.y * b, a.z * b}; }
    HX_INLINE Virial symmetric_part() const {
        return {x.x, (x.y + y.x) / 2, (x.z + z.x) / 2, y.y, (y.z + z.y) / 2, z.z};
    }
    HX_INLINE Tensor operator+(const Tensor& b) const { return {x + b.x, y + b.y, z + b.z}; }
    HX_INLINE Tensor operator-(const Tensor& b) const { return {x - b.x, y - b.y, z - b.z}; }
    HX_INLINE Vec3 operator*(Vec3 v) const { return {dot(x, v), dot(y, v), dot(z, v)}; }
};

// A type that `reduce` can return has `identity()` and an associative `merge`.

template <int N>
struct Sums {
    double value[N];

    HX_INLINE static Sums identity() { return {}; }
    HX_INLINE static Sums merge(Sums a, const Sums& b) {
        for (int k = 0; k < N; ++k) a.value[k] += b.value[k];
        return a;
    }
};

template <int N>
struct Maxima {
    double value[N];

    HX_INLINE static Maxima identity() {
        Maxima lowest;
        for (double& v : lowest.value) v = -infinity;
        return lowest;
    }
    HX_INLINE static Maxima merge(Maxima a, const Maxima& b) {
        for (int k = 0; k < N; ++k) a.value[k] = a.value[k] > b.value[k] ? a.value[k] : b.value[k];
        return a;
    }
};

/// Ends a reduction by storing its result.
template <class T>
struct Keep {
    T* place;

    HX_DEVICE void operator()(const T& result) const { *place = result; }
};
template <class T>
Keep(T*) -> Keep<T>;

/// Maps NaN to infinity, so that it survives a maximum.
template <class T>
HX_INLINE T nan_to_infinity(T x) {
    return where(x < T(infinity), x, T(infinity));
}

}  // namespace hx
