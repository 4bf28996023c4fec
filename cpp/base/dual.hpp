// A number with its derivative, so that a potential need only give its energy.
#pragma once

#include <cmath>
#include <concepts>
#include <numbers>

#include "base/portability.hpp"

namespace hx {

// The functions that formulas may use. SIMD packs and duals have their own.
using std::atan2;
using std::cos;
using std::erfc;
using std::exp;
using std::floor;
using std::log;
using std::sin;
using std::sqrt;

/// SIMD packs choose and look up lane by lane. These let the same formula take plain numbers.
template <class T>
HX_INLINE T where(bool condition, T yes, T no) {
    return condition ? yes : no;
}
HX_INLINE bool any(bool condition) { return condition; }
template <std::floating_point T>
HX_INLINE T gather(const T* table, T index) {
    return table[static_cast<int>(index)];
}
template <std::floating_point T>
HX_INLINE T inverse_sqrt(T x) {
    return T(1) / sqrt(x);
}

/// Whether T is a float, or lanes of them.
template <class T>
inline constexpr bool holds_floats =
    std::same_as<T, float> || requires { requires std::same_as<typename T::Number, float>; };

/// A positive number as mantissa times 2^exponent, with the mantissa in [1, 2).
template <class T>
struct Binary {
    T mantissa, exponent;
};
template <std::floating_point T>
HX_INLINE Binary<T> split(T x) {
    int exponent = 0;
    const T half = std::frexp(x, &exponent);
    return {half + half, static_cast<T>(exponent - 1)};
}

template <class C, class T>
concept ConstantOf = std::same_as<C, T> || std::is_arithmetic_v<C>;

template <class T>
struct Dual {
    T value, slope;

    using D = Dual;
    HX_INLINE friend D operator-(D a) { return {-a.value, -a.slope}; }
    HX_INLINE friend D operator+(D a, D b) { return {a.value + b.value, a.slope + b.slope}; }
    HX_INLINE friend D operator-(D a, D b) { return {a.value - b.value, a.slope - b.slope}; }
    HX_INLINE friend D operator*(D a, D b) {
        return {a.value * b.value, a.slope * b.value + a.value * b.slope};
    }
    HX_INLINE friend D operator/(D a, D b) { return a * (1 / b); }

    template <ConstantOf<T> C>
    HX_INLINE friend D operator+(D a, C c) {
        return {a.value + T(c), a.slope};
    }
    template <ConstantOf<T> C>
    HX_INLINE friend D operator+(C c, D a) {
        return a + c;
    }
    template <ConstantOf<T> C>
    HX_INLINE friend D operator-(D a, C c) {
        return {a.value - T(c), a.slope};
    }
    template <ConstantOf<T> C>
    HX_INLINE friend D operator-(C c, D a) {
        return {T(c) - a.value, -a.slope};
    }
    template <ConstantOf<T> C>
    HX_INLINE friend D operator*(C c, D a) {
        return a.chain(T(c) * a.value, T(c));
    }
    template <ConstantOf<T> C>
    HX_INLINE friend D operator/(C c, D a) {
        const T inverse = T(1) / a.value;
        return a.chain(T(c) * inverse, -(T(c) * inverse) * inverse);
    }

    HX_INLINE friend D sqrt(D a) { return a.chain(sqrt(a.value), T(0.5) / sqrt(a.value)); }
    HX_INLINE friend D exp(D a) { return a.chain(exp(a.value), exp(a.value)); }
    HX_INLINE friend D log(D a) { return a.chain(log(a.value), T(1) / a.value); }
    HX_INLINE friend D sin(D a) { return a.chain(sin(a.value), cos(a.value)); }
    HX_INLINE friend D cos(D a) { return a.chain(cos(a.value), -sin(a.value)); }
    HX_INLINE friend D erfc(D a) {
        return a.chain(erfc(a.value), T(-2 * std::numbers::inv_sqrtpi) * exp(-(a.value * a.value)));
    }
    /// The base must be positive.
    HX_INLINE friend D pow(D a, T n) { return exp(n * log(a)); }
    HX_INLINE friend D square(D a) { return a.chain(a.value * a.value, a.value + a.value); }
    HX_INLINE friend D cube(D a) {
        return a.chain(a.value * a.value * a.value, T(3) * (a.value * a.value));
    }

    /// A function of this number, given its value and its derivative here.
    HX_INLINE D chain(T f, T derivative) const { return {f, derivative * slope}; }
};

}  // namespace hx
