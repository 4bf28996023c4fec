// Four of a particle's sums side by side, so that one instruction adds a pair's terms to them.
#pragma once

#include "base/exact_sum.hpp"

namespace hx::cpu {

template <class Real>
struct FloatingQuad {
    using Quad [[gnu::vector_size(4 * sizeof(Real))]] = Real;
    Quad sum;

    /// Adds the terms to `mine`. Adds them to `theirs` too, or subtracts them if `opposite`, as for
    /// a force.
    template <bool>
    HX_INLINE static void add(const Real* terms, FloatingQuad& mine, FloatingQuad& theirs,
                              bool opposite) {
        Quad term;
        std::memcpy(&term, terms, sizeof term);
        mine.sum += term;
        theirs.sum += opposite ? -term : term;
    }
    HX_INLINE double operator[](int k) const { return sum[k]; }
};

/// Four FixedSums side by side, for fixed precision.
struct FixedQuad {
    using Integers [[gnu::vector_size(32)]] = std::int64_t;
    using Doubles [[gnu::vector_size(32)]] = double;
    Integers low;
    Doubles high;

    /// As FloatingQuad::add. `Small` promises that every term is below FixedSum::large.
    template <bool Small>
    HX_INLINE static void add(const float* terms, FixedQuad& mine, FixedQuad& theirs,
                              bool opposite) {
        Integers low{};
        if constexpr (Small) {
            // Adding this leaves the nearest integer in the low bits.
            constexpr Doubles rounder{0x1.8p52, 0x1.8p52, 0x1.8p52, 0x1.8p52};
            low = Integers(Doubles{terms[0], terms[1], terms[2], terms[3]} + rounder) -
                  Integers(rounder);
        } else {
            for (int k = 0; k < 4; ++k) {
                FixedSum term{};
                term += terms[k];
                low[k] = term.low;
                mine.high[k] += term.high;
                theirs.high[k] += opposite ? -term.high : term.high;
            }
        }
        mine.low += low;
        theirs.low += opposite ? -low : low;
    }
    HX_INLINE double operator[](int k) const { return FixedSum{low[k], high[k]}.value(); }
};

}  // namespace hx::cpu
