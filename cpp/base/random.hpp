// Counter-based random numbers: a pure function of seed, purpose, step and particle tag, so that
// no result depends on ranks, threads or how a run is split.
#pragma once

#include <cmath>
#include <cstdint>
#include <numbers>

#include "base/vector.hpp"

namespace hx {

struct RandomBits {
    std::uint32_t word[4];
};

/// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC'11).
HX_INLINE RandomBits philox(RandomBits counter, std::uint32_t key0, std::uint32_t key1) {
    HX_UNROLL for (int round = 0; round < 10; ++round) {
        const std::uint64_t p = std::uint64_t{0xD2511F53} * counter.word[0];
        const std::uint64_t q = std::uint64_t{0xCD9E8D57} * counter.word[2];
        counter = {{static_cast<std::uint32_t>(q >> 32) ^ counter.word[1] ^ key0,
                    static_cast<std::uint32_t>(q),
                    static_cast<std::uint32_t>(p >> 32) ^ counter.word[3] ^ key1,
                    static_cast<std::uint32_t>(p)}};
        key0 += 0x9E3779B9;
        key1 += 0xBB67AE85;
    }
    return counter;
}

/// Each use has a stream of its own. Renumbering one changes users' trajectories.
enum class Purpose : std::uint8_t {
    thermalize = 1,
    langevin = 2,
    bussi = 3,
    pair_noise = 4,
    brownian = 5,
    thermostat = 6,
    barostat = 7,
    piston = 8,
    rotation = 9,
    spin = 10,
    active = 11
};

struct RandomKey {
    std::uint32_t seed;
    Purpose purpose;
    std::uint64_t step;
    std::uint32_t substep = 0;

    HX_INLINE RandomBits bits(std::uint32_t first, std::uint32_t second = 0) const {
        const auto low = static_cast<std::uint32_t>(step);
        const auto high = static_cast<std::uint32_t>(step >> 32);
        return philox({{low, high, first, second}}, seed,
                      static_cast<std::uint32_t>(purpose) | substep << 8);
    }
};

HX_INLINE std::uint64_t wide_product(std::uint64_t a, std::uint32_t b) {
    return std::uint64_t{static_cast<std::uint32_t>(a)} * b;
}

/// Philox2x32-10, at half the cost, for the noise that every particle or pair needs on every step.
/// Its key is too short for seed and step, so a draw from the long one keys it and masks its
/// counter.
class NoiseKey {
  public:
    NoiseKey() = default;
    explicit NoiseKey(RandomKey key) : secret_(key.bits(0)) {}

    /// Turns a counter into random bits. Each word is the low half of 64 bits, or a pack of those.
    template <class Word>
    HX_INLINE void scramble(Word& a, Word& b) const {
        a = a ^ Word(secret_.word[1]);
        b = b ^ Word(secret_.word[2]);
        HX_UNROLL for (std::uint32_t round = 0; round < 10; ++round) {
            const Word product = wide_product(a, 0xD256D193);
            a = (product >> 32) ^ (b ^ Word(std::uint32_t{secret_.word[0] + round * 0x9E3779B9}));
            b = product;
        }
    }

  private:
    RandomBits secret_{};
};

/// A uniform variate with zero mean and unit variance, from a whole number below 2^Bits.
template <int Bits, class T>
HX_INLINE T centred_noise(T level) {
    constexpr int levels = 1 << Bits;
    constexpr double step = 2 * std::numbers::sqrt3 / levels * (1 + 0.5 / levels / levels);
    return (level - T((levels - 1) / 2.0)) * T(step);
}

/// The same, from the lowest 16 bits.
template <class Real = double>
HX_INLINE Real unit_noise(std::uint32_t bits) {
    return centred_noise<16>(static_cast<Real>(static_cast<int>(bits & 0xFFFF)));
}

/// A stream of variates of any length, which belongs to one particle or one method.
class RandomSequence {
  public:
    HX_INLINE RandomSequence(RandomKey key, std::uint32_t owner) : key_(key), owner_(owner) {}

    /// A uniform variate between 0 and 1, which is never either.
    HX_INLINE double uniform() {
        const RandomBits bits = key_.bits(owner_, drawn_++);
        return to_unit_interval(bits.word[0], bits.word[1]);
    }

    /// Box and Muller's transform.
    HX_INLINE double normal() {
        const RandomBits bits = key_.bits(owner_, drawn_++);
        const double u = to_unit_interval(bits.word[0], bits.word[1]);
        const double v = to_unit_interval(bits.word[2], bits.word[3]);
        return std::sqrt(-2 * std::log(u)) * std::cos(2 * std::numbers::pi * v);
    }

    /// A gamma variate of unit scale (Marsaglia and Tsang, ACM TOMS 26, 363).
    double gamma(double shape) {
        if (shape <= 0) return 0;
        const double boost = shape < 1 ? std::pow(uniform(), 1 / shape) : 1;
        const double d = (shape < 1 ? shape + 1 : shape) - 1.0 / 3;
        while (true) {
            const double x = normal();
            const double v = std::pow(1 + x / std::sqrt(9 * d), 3);
            if (v > 0 && std::log(uniform()) < x * x / 2 + d * (1 - v + std::log(v))) {
                return boost * d * v;
            }
        }
    }

  private:
    HX_INLINE static double to_unit_interval(std::uint32_t high, std::uint32_t low) {
        return (static_cast<double>(std::uint64_t{high} << 20 | low >> 12) + 0.5) * 0x1p-52;
    }

    RandomKey key_;
    std::uint32_t owner_;
    std::uint32_t drawn_ = 0;
};

}  // namespace hx
