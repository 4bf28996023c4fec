// Numbers that change with the time step. Steps are subtracted as integers, so that these stay
// exact beyond 2^53.
#pragma once

#include <cmath>
#include <cstdint>

#include "base/errors.hpp"

namespace hx::variant {

struct Variant {
    virtual ~Variant() = default;
    virtual double at(std::uint64_t step) const = 0;
    /// Whether it may depend on more than the step, so that it cannot be asked ahead of time.
    virtual bool scripted() const { return false; }
};

/// How far `step` is through an interval, from 0 to 1.
inline double progress(std::uint64_t step, std::uint64_t start, std::uint64_t duration) {
    if (step < start) return 0;
    if (step - start >= duration) return 1;
    return static_cast<double>(step - start) / static_cast<double>(duration);
}

struct Constant : Variant {
    double value = 0;
    double at(std::uint64_t) const override { return value; }
};

struct Ramp : Variant {
    double A = 0, B = 0;
    std::uint64_t t_start = 0, t_ramp = 0;
    double at(std::uint64_t step) const override {
        return std::lerp(A, B, progress(step, t_start, t_ramp));
    }
};

struct Cycle : Variant {
    double A = 0, B = 0;
    std::uint64_t t_start = 0, t_A = 0, t_AB = 0, t_B = 0, t_BA = 0;
    double at(std::uint64_t step) const override {
        const std::uint64_t period = t_A + t_AB + t_B + t_BA;
        if (step < t_start || period == 0) return A;
        const std::uint64_t t = (step - t_start) % period;
        return std::lerp(A, B, progress(t, t_A, t_AB) - progress(t, t_A + t_AB + t_B, t_BA));
    }
};

/// The power-th root moves linearly from that of A to that of B.
struct Power : Variant {
    double A = 0, B = 0, power = 1;
    std::uint64_t t_start = 0, t_ramp = 0;
    double at(std::uint64_t step) const override {
        const double s = progress(step, t_start, t_ramp);
        if (s == 0 || s == 1) return s == 0 ? A : B;
        // Roots need positive ends, so a ramp that goes below zero is lifted to start from 1.
        const double lowest = std::fmin(A, B);
        const double lift = lowest < 0 ? 1 - lowest : 0;
        const double root =
            std::lerp(std::pow(A + lift, 1 / power), std::pow(B + lift, 1 / power), s);
        return std::pow(root, power) - lift;
    }
};

}  // namespace hx::variant

namespace hx {

/// A temperature, refused if the user's variant gives nonsense.
inline double temperature_at(const variant::Variant& kT, std::uint64_t step) {
    const double value = kT.at(step);
    if (value >= 0 && std::isfinite(value)) return value;
    throw std::invalid_argument(
        text("kT is ", value, " at step ", step, ". It must be finite and not negative."));
}

}  // namespace hx
