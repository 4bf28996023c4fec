// What the pair loops of both back ends do with one pair, given a formula.
#pragma once

#include "base/array.hpp"
#include "base/dual.hpp"
#include "base/force_output.hpp"
#include "base/random.hpp"

namespace hx {

template <class T>
struct PairTerm {
    T energy;
    T force_over_r;           // -U'(r) / r
    T thermal_over_r = T(0);  // friction and noise
};

/// What a formula may ask to know of a pair besides its distance.
namespace needs {
enum : unsigned { charges = 1, motion = 2 };
}

template <class T, class Real>
struct PairInputs {
    T charges;  // the product of the two charges
    T r_dot_v;  // the separation dotted with the relative velocity
    T noise;    // the same from both ends, with variance 2 kT / dt
    const Real* samples;
};

/// A formula derives from this. It names its coefficients c, the user's parameters first, in
///     enum : int { ..., count };
/// and has one function template, for T = float, double or a SIMD pack: either
///     static Dual<T> energy(Dual<T> r2, const T* c)
///     static PairTerm<T> evaluate(T r2, const T* c, const PairInputs<T, Real>& in)
struct PairFormulaDefaults {
    /// If the first so many parameters are all zero, the pair does not interact.
    static constexpr int strengths = 1;
    static constexpr unsigned inputs = 0;
    /// So cheap that it is best evaluated for whole tiles of pairs, in range or not.
    static constexpr bool cheap = false;
    /// All pairs of types have one cutoff, and no shift or smoothing from the loop.
    static constexpr bool one_range = false;
    /// Fills in the coefficients that follow the parameters.
    static void prepare(double* /*c*/, double /*cutoff*/) {}
};

/// The columns of a pair table that come before the formula's own coefficients.
namespace truncation {
enum : int {
    cutoff2,
    energy_shift,
    switch_on2,      // the cutoff, when there is no smoothing
    inverse_window,  // 1 / (cutoff2 - switch_on2)
    count
};
}

/// Where the loops find a formula's inputs. Arrays cover ghosts too.
struct PairSources {
    Span<const Vec3> velocity;
    Span<const std::uint32_t> tag;
    NoiseKey random;
    bool thermal_virial = false;  // whether friction and noise count in the virial

    template <class Real>
    HX_INLINE Real unit_pair_noise(std::uint32_t a, std::uint32_t b) const {
        std::uint64_t low = a < b ? a : b, high = a < b ? b : a;
        random.scramble(low, high);
        return unit_noise<Real>(static_cast<std::uint32_t>(low));
    }
};

/// Coefficients by column, then by pair of types.
template <class Real>
struct PairTable {
    static constexpr int padding = 16;  // lets a SIMD register be loaded from any column

    Span<const Real> values;
    int types;
    bool uniform;  // all pairs of types are alike
    /// A bit for each column that differs between pairs of types that interact, and one such pair.
    std::uint32_t varying;
    int typical_pair;
    bool smooth;  // some pair is switched off gradually
    Real longest_cutoff2, noise_amplitude;
    const Real* samples;
    const Real* charges;  // by slot of the list, if the formula needs them
    PairSources sources;
    /// Powers of two that turn terms into the integers of fixed precision.
    Real force_scale, energy_scale;

    HX_DEVICE const Real* column(int k) const { return &values[std::ptrdiff_t{k} * types * types]; }
};

template <class Formula, class T, class Real>
HX_INLINE PairTerm<T> untruncated(T r2, const T* c, const PairInputs<T, Real>& in) {
    if constexpr (requires { Formula::evaluate(r2, c, in); }) {
        return Formula::evaluate(r2, c, in);
    } else {
        const Dual<T> u = Formula::energy(Dual<T>{r2, T(1)}, c);
        return {u.value, T(-2) * u.slope};
    }
}

/// Shifts and smooths a formula. Valid inside the cutoff only.
template <class Formula, class T, class Real>
HX_INLINE PairTerm<T> truncated(T r2, const T* c, const PairInputs<T, Real>& in, bool smooth) {
    PairTerm<T> term = untruncated<Formula>(r2, c + truncation::count, in);
    if (smooth) {
        // XPLOR's switch is the cubic t^2 (3 - 2t), with t linear in r^2 from 1 to 0.
        const T window = c[truncation::inverse_window];
        const T t =
            where(c[truncation::switch_on2] < r2, (c[truncation::cutoff2] - r2) * window, T(1));
        const T s = t * t * (T(3) - T(2) * t);
        term.force_over_r = s * term.force_over_r + T(12) * t * (T(1) - t) * window * term.energy;
        term.energy = s * term.energy;
    }
    T shift = c[truncation::energy_shift];
    if constexpr ((Formula::inputs & needs::charges) != 0 && !Formula::one_range) {
        shift = shift * Formula::charge_factor(c + truncation::count, in);
    }
    term.energy = term.energy - shift;
    return term;
}

/// Stores a particle's sums over its pairs, whose separations were in multiples of `unit`. sum(k)
/// gives the force, and if observed the energy and the virial, of which each end gets half.
template <bool Observed, class Sum>
HX_DEVICE void put_pair_sums(const ForceOutput& out, int i, double unit, const Sum& sum) {
    const Vec3 force = unit * Vec3{sum(0), sum(1), sum(2)};
    if constexpr (Observed) {
        const double h = 0.5 * unit * unit;
        out.put(i, force, 0.5 * sum(3),
                {h * sum(4), h * sum(5), h * sum(6), h * sum(7), h * sum(8), h * sum(9)});
    } else {
        out.put(i, force);
    }
}

/// Which variant of a pair loop is compiled.
template <bool Uniform, bool Smooth, bool Observed>
struct PairFlavour {
    static constexpr bool uniform = Uniform, smooth = Smooth, observed = Observed;
};

/// Calls `loop` with the fastest variant that fits. Five of the eight are compiled for a cheap
/// formula, and two for another.
template <class Formula, class Real, class Loop>
void with_flavour(const PairTable<Real>& table, const ForceOutput& out, const Loop& loop) {
    if constexpr (Formula::one_range) {
        return out.observed() ? loop(PairFlavour<false, false, true>{})
                              : loop(PairFlavour<false, false, false>{});
    } else if constexpr (Formula::cheap) {
        if (!table.smooth && table.uniform) {
            return out.observed() ? loop(PairFlavour<true, false, true>{})
                                  : loop(PairFlavour<true, false, false>{});
        }
        if (!table.smooth && !out.observed()) return loop(PairFlavour<false, false, false>{});
    }
    if constexpr (!Formula::one_range) {
        out.observed() ? loop(PairFlavour<false, true, true>{})
                       : loop(PairFlavour<false, true, false>{});
    }
}

}  // namespace hx
