// Four of a particle's sums side by side, so that one instruction adds a pair's terms to them.
#pragma once

#include "base/exact_sum.hpp"

namespace hx::cpu {

template <class Real>
struct FloatingQuad {
    using Quad [[gnu::vector_size(4 * sizeof(Real))]] = Real;
    Quad sum;

    /// `Small` means nothing here: see FixedQuad.
    template <bool Small>
    HX_INLINE void add(const Quad& term, bool opposite) {
        sum += opposite ? -term : term;
    }
    HX_INLINE void operator+=(const FloatingQuad& other) { sum += other.sum; }
    HX_INLINE double operator[](int k) const { return sum[k]; }
};

/// Four FixedSums side by side, for fixed precision.
struct FixedQuad {
    using Words [[gnu::vector_size(32)]] = std::uint64_t;  // they may wrap around
    using Doubles [[gnu::vector_size(32)]] = double;
    Words low;
    Doubles high;

    /// Adds the terms, or subtracts them if `opposite`. `Small` promises that those which will be
    /// read are below FixedSum::large.
    template <bool Small>
    HX_INLINE void add(const FloatingQuad<float>::Quad& term, bool opposite) {
        if constexpr (Small) {
            // Adding this leaves the nearest integer in the low bits.
            constexpr Doubles rounder{0x1.8p52, 0x1.8p52, 0x1.8p52, 0x1.8p52};
            const Words whole =
                Words(Doubles{term[0], term[1], term[2], term[3]} + rounder) - Words(rounder);
            low += opposite ? -whole : whole;
        } else {
            for (int k = 0; k < 4; ++k) {
                FixedSum one{};
                one += opposite ? -term[k] : term[k];
                low[k] += one.low;
                high[k] += one.high;
            }
        }
    }
    HX_INLINE void operator+=(const FixedQuad& other) {
        low += other.low;
        high += other.high;
    }
    HX_INLINE double operator[](int k) const {
        return FixedSum{static_cast<std::int64_t>(low[k]), high[k]}.value();
    }
};

}  // namespace hx::cpu
