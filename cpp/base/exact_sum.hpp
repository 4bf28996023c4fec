// Sums that do not depend on the order of their terms.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>

#include "base/vector.hpp"

namespace hx {

/// Sums terms of any size (after Demmel and Nguyen, IEEE Trans. Comput. 64, 2060). A term's bits
/// are dealt into bins at fixed 32-bit positions, and the highest three bins are kept, without
/// carries. That holds at least 64 bits below the largest term, for up to 2^31 terms.
struct ExactSum {
    static constexpr int not_finite = 1000;

    std::int64_t top, bin[3];

    HX_INLINE static ExactSum of(double x) {
        std::uint64_t bits = 0;
        std::memcpy(&bits, &x, sizeof bits);
        const int exponent = static_cast<int>(bits >> 52 & 2047);
        if (exponent == 0 || exponent == 2047) return {exponent == 0 ? 0 : not_finite, {}};
        const std::uint64_t mantissa = bits << 11 | std::uint64_t{1} << 63;
        const int shift = exponent % 32;  // of the leading bit within its bin
        const std::uint64_t rest = mantissa << (shift + 1);
        const std::int64_t sign = x < 0 ? -1 : 1;
        return {exponent / 32,
                {sign * static_cast<std::int64_t>(mantissa >> (63 - shift)),
                 sign * static_cast<std::int64_t>(rest >> 32),
                 sign * static_cast<std::int64_t>(rest & UINT32_MAX)}};
    }

    HX_INLINE ExactSum raised_to(std::int64_t level) const {
        const std::int64_t by = level - top;
        return {level,
                {by == 0 ? bin[0] : 0,
                 by == 0   ? bin[1]
                 : by == 1 ? bin[0]
                           : 0,
                 by == 0   ? bin[2]
                 : by == 1 ? bin[1]
                 : by == 2 ? bin[0]
                           : 0}};
    }

    HX_INLINE friend ExactSum operator+(ExactSum a, ExactSum b) {
        const std::int64_t level = a.top > b.top ? a.top : b.top;
        a = a.raised_to(level);
        b = b.raised_to(level);
        return {level, {a.bin[0] + b.bin[0], a.bin[1] + b.bin[1], a.bin[2] + b.bin[2]}};
    }

    HX_INLINE double value() const {
        if (top == not_finite) return NAN;
        const auto part = [&](int k) { return static_cast<double>(bin[k]); };
        return std::ldexp(part(0) + part(1) * 0x1p-32 + part(2) * 0x1p-64,
                          static_cast<int>(32 * top) - 1023);
    }
};

/// A faster sum, for floats that have been scaled so that rounding them to integers loses nothing
/// of interest. The rare large ones are multiples of 2^20, and a double sums them exactly.
struct FixedSum {
    static constexpr float large = 0x1p43F;

    std::int64_t low;
    double high;

    HX_INLINE void operator+=(float x) {
        if (std::fabs(x) < large) {
            low += std::llrint(x);
        } else {
            high += x;
        }
    }
    HX_INLINE double value() const { return static_cast<double>(low) + high; }
};

}  // namespace hx
