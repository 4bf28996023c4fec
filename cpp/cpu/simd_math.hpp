// Elementary functions of SIMD packs.
#pragma once

#include <hwy/contrib/math/math-inl.h>

#include "base/dual.hpp"
#include "cpu/simd.hpp"

namespace hx::cpu {

// Not inlined: they are long, and declaring them pure lets a repeated call be dropped.
#define HX_ELEMENTARY(name, Highway)                    \
    template <class V>                                  \
    [[gnu::const, gnu::noinline]] V name##_of(V x) {    \
        return hn::Highway(hn::DFromV<V>{}, x);         \
    }                                                   \
    template <class T, int N>                           \
    HX_INLINE Pack<T, N> name(Pack<T, N> a) {           \
        HX_UNROLL for (auto& v : a.v) v = name##_of(v); \
        return a;                                       \
    }
HX_ELEMENTARY(exp, Exp)
HX_ELEMENTARY(log, Log)
HX_ELEMENTARY(sin, Sin)
HX_ELEMENTARY(cos, Cos)
HX_ELEMENTARY(atan, Atan)
#undef HX_ELEMENTARY

/// The angle of the point (x, y), from -pi to pi. It is 0 at the origin.
template <class T, int N>
HX_INLINE Pack<T, N> atan2(Pack<T, N> y, Pack<T, N> x) {
    using P = Pack<T, N>;
    P height, width;
    HX_UNROLL for (int k = 0; k < N; ++k) {
        height.v[k] = hn::Abs(y.v[k]);
        width.v[k] = hn::Abs(x.v[k]);
    }
    const P acute = atan(where(height <= P(0), height, height / width));
    P angle = where(x < P(0), P(std::numbers::pi_v<T>) - acute, acute);
    HX_UNROLL for (int k = 0; k < N; ++k) angle.v[k] = hn::CopySign(angle.v[k], y.v[k]);
    return angle;
}

/// exp(x) = 2^n exp(r), where n is the integer nearest to x / ln 2, and exp(r) is a least-squares
/// polynomial that is short enough to inline. It returns 0 below x = -70, to keep later products
/// from becoming denormal.
template <int N>
HX_INLINE Pack<float, N> exp(Pack<float, N> x) {
    using P = Pack<float, N>;
    const P rounder(0x1.8p23F + 127);  // leaves the biased exponent in the low bits
    const P bounded = where(P(88.5F) < x, P(89), x), shifted = bounded * P(1.44269504F) + rounder;
    const P n = shifted - rounder, r = bounded - n * P(0.693359375F) + n * P(2.12194440e-4F);
    P sum(0.00139476056F), power;
    HX_UNROLL for (const float c : {0.00836987309F, 0.0416662467F, 0.166665099F, 0.500000009F, 1.F,
                                    1.F}) sum = sum * r + P(c);
    HX_UNROLL for (int k = 0; k < N; ++k) {
        power.v[k] =
            hn::BitCast(Tag<float>{}, hn::ShiftLeft<23>(hn::BitCast(Tag<int>{}, shifted.v[k])));
    }
    return where(x < P(-70), P(0), sum * power);
}

template <class T, int N>
HX_INLINE Pack<T, N> inverse_sqrt(Pack<T, N> x) {
    using P = Pack<T, N>;
    if constexpr (sizeof(T) == 4 && HWY_ARCH_X86) {
        P y;
        HX_UNROLL for (int k = 0; k < N; ++k) y.v[k] = hn::ApproximateReciprocalSqrt(x.v[k]);
        return y + P(0.5F) * y * (P(1) - x * y * y);  // Newton's step
    } else {
        return P(1) / sqrt(x);
    }
}

/// Splits each positive number into a mantissa in [1, 2) and a power of two.
template <class T, int N>
HX_INLINE Binary<Pack<T, N>> split(Pack<T, N> x) {
    using Word = hwy::MakeUnsigned<T>;
    const Tag<T> d;
    const Tag<Word> words;
    constexpr int digits = std::numeric_limits<T>::digits - 1;
    constexpr T power = 1 / std::numeric_limits<T>::epsilon(),
                bias = std::numeric_limits<T>::max_exponent - 1;
    Binary<Pack<T, N>> parts;
    HX_UNROLL for (int k = 0; k < N; ++k) {
        const auto bits = hn::BitCast(words, x.v[k]);
        const auto fraction = hn::And(bits, hn::Set(words, (Word{1} << digits) - 1));
        parts.mantissa.v[k] = hn::Or(hn::BitCast(d, fraction), hn::Set(d, 1));
        // The exponent is placed in a mantissa, because AVX2 cannot convert 64-bit integers.
        parts.exponent.v[k] =
            hn::Or(hn::BitCast(d, hn::ShiftRight<digits>(bits)), hn::Set(d, power)) -
            hn::Set(d, power + bias);
    }
    return parts;
}

template <class T, int N>
HX_INLINE Pack<T, N> floor(Pack<T, N> a) {
    HX_UNROLL for (auto& v : a.v) v = hn::Floor(v);
    return a;
}

template <class T, int N>
HX_INLINE Pack<T, N> gather(const T* table, Pack<T, N> index) {
    HX_UNROLL for (auto& v : index.v) v =
        hn::GatherIndex(Tag<T>{}, table, hn::ConvertTo(Tag<hwy::MakeSigned<T>>{}, v));
    return index;
}

/// erfc(x) = t exp(-x^2) P(2t - 1), with t = 3 / (3 + x). P is a Chebyshev fit for x up to 30, good
/// to 2e-8 for floats and 4e-17 for doubles.
template <class T, int N>
HX_INLINE Pack<T, N> erfc(Pack<T, N> x) {
    using P = Pack<T, N>;
    constexpr double coarse[] = {9.32674843e-05, -0.000132491165, -0.00102737138, -0.000431795532,
                                 0.00895300819,  0.0398490371,    0.103486847,    0.196742244,
                                 0.29446494,     0.35800231};
    constexpr double fine[] = {
        1.0662399062690184e-09,  -6.181506681637171e-10,  -1.2482255298255007e-08,
        1.4690358733183687e-08,  7.190503924269232e-08,   -1.3434522142816198e-07,
        -3.281240159389748e-07,  9.202330602127651e-07,   1.5805625756135636e-06,
        -5.8226994477469894e-06, -1.013187660276534e-05,  3.585357070796148e-05,
        9.225910050261637e-05,   -0.00018276984889123267, -0.0010113539764818448,
        -0.00040413888087025696, 0.00894241153973068,     0.039842587096037003,
        0.10348908730024971,     0.1967427857013617,      0.2944648177232939,
        0.3580023023627799};
    const P t = P(3) / (P(3) + where(x < P(0), -x, x)), u = t + t - P(1);
    P sum(0);
    if constexpr (sizeof(T) == 4) {
        HX_UNROLL for (const double c : coarse) sum = sum * u + P(static_cast<T>(c));
    } else {
        HX_UNROLL for (const double c : fine) sum = sum * u + P(c);
    }
    const P tail = t * sum * exp(-(x * x));
    return where(x < P(0), P(2) - tail, tail);
}

}  // namespace hx::cpu
