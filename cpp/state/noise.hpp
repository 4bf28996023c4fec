// The noise that particles need on every step, drawn in lanes.
#pragma once

#include "state/particle_run.hpp"

namespace hx {

/// A particle's noise depends on its tag, and on which of the step's draws it is.
struct ParticleNoise {
    using L = ParticleRun::L;
    using T = L::T;

    Span<const std::uint32_t> tag;
    NoiseKey key;

    ParticleNoise(const State& state, Purpose purpose)
        : tag(state.particles.tag.span()), key(state.random(purpose)) {}

    /// Twice 32 random bits.
    struct Words {
        L::Word first, second;
    };
    HX_DEVICE Words words(ParticleRun run, std::uint32_t draw) const {
        Words words{read(tag, run), L::Word(std::uint64_t{draw})};
        key.scramble(words.first, words.second);
        return words;
    }

    struct NormalPair {
        T a, b;
    };
    /// Box and Muller's transform, with 20 bits for the radius and 12 for the angle. The radius
    /// ends at 5.4, and the variance is within 1e-6 of 1. Short series are accurate enough for
    /// that, and cost a fraction of the library's logarithm and sine.
    HX_DEVICE static NormalPair normal_pair(L::Word word) {
        constexpr double root2 = std::numbers::sqrt2, ln2 = std::numbers::ln2;
        const Binary<T> u = split(L::low_bits(word >> 12, 20) + T(0.5));
        // ln(mantissa / sqrt 2) = 2 artanh s
        const T s = (u.mantissa - T(root2)) / (u.mantissa + T(root2)), s2 = s * s;
        const T radius = sqrt(T(2 * ln2) * (T(19.5) - u.exponent) -
                              s * (T(4) + s2 * (T(4. / 3) + s2 * (T(4. / 5) + s2 * T(4. / 7)))));
        // The sine and cosine of a quarter of the angle, which is then doubled twice.
        const T h = (L::low_bits(word, 12) - T(2047.5)) * T(std::numbers::pi / 8192), h2 = h * h;
        const T sine =
            h * (T(1) -
                 h2 * (T(1. / 6) - h2 * (T(1. / 120) - h2 * (T(1. / 5040) - h2 * T(1. / 362880)))));
        const T cosine =
            T(1) - h2 * (T(1. / 2) - h2 * (T(1. / 24) - h2 * (T(1. / 720) - h2 * T(1. / 40320))));
        const T c = T(1) - T(2) * sine * sine, twice = T(4) * sine * cosine;
        return {radius * (T(2) * c * c - T(1)), radius * twice * c};
    }
};

/// Draws a pass's `Count` normal variates. Only the first `wanted` need be random.
template <int Count>
struct NormalNoise {
    using T = ParticleRun::T;
    static constexpr int count = (Count + 1) / 2 * 2;

    ParticleNoise source;
    int wanted = Count;

    HX_DEVICE void operator()(ParticleRun run, T* numbers) const {
        ParticleNoise::Words words{};
        HX_UNROLL for (int k = 0; k < count; k += 2) {
            ParticleNoise::NormalPair pair{};
            if (k < wanted) {
                if (k % 4 == 0) words = source.words(run, k / 4);
                pair = ParticleNoise::normal_pair(k % 4 == 0 ? words.first : words.second);
            }
            numbers[k] = pair.a;
            numbers[k + 1] = pair.b;
        }
    }
};

}  // namespace hx
