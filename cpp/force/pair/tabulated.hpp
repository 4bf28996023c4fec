// Pair potentials that interpolate samples.
#pragma once

#include "base/pair_term.hpp"

namespace hx::pair {

/// Energy and force, each interpolated linearly between evenly spaced samples that start at r_min
/// and end with a zero at the cutoff. Both are zero below r_min.
struct Table : PairFormulaDefaults {
    enum : int { intervals, r_min, first, inverse_spacing, count };

    static void prepare(double* c, double cutoff) {
        c[inverse_spacing] = c[intervals] / (cutoff - c[r_min]);
    }

    /// Samples are pairs of energy and force.
    template <class T, class Real>
    HX_INLINE static PairTerm<T> evaluate(T r2, const T* c, const PairInputs<T, Real>& in) {
        const T r = sqrt(r2), x = (r - c[r_min]) * c[inverse_spacing];
        const T last = c[intervals] - T(1), whole = where(x < last, floor(x), last);
        const T knot = where(T(0) < whole, whole, T(0)), index = c[first] + knot + knot;
        const auto sample = [&](int k) {
            const T below = gather(in.samples + k, index),
                    above = gather(in.samples + k + 2, index);
            return where(x < T(0), T(0), below + (x - knot) * (above - below));
        };
        return {sample(0), where(T(0) < r, sample(1) / r, T(0))};
    }
};

/// A piecewise cubic in r^2. Each octave (factor of two) of r^2 below the cutoff has `intervals`
/// equal pieces, and one more piece begins at the cutoff. Below the lowest octave, the energy and
/// the force over r are constant.
struct Spline : PairFormulaDefaults {
    enum : int { intervals, octaves, first, inverse_cutoff2, count };

    static void prepare(double* c, double cutoff) { c[inverse_cutoff2] = 1 / (cutoff * cutoff); }

    template <class T, class Real>
    HX_INLINE static PairTerm<T> evaluate(T r2, const T* c, const PairInputs<T, Real>& in) {
        const T scaled = r2 * c[inverse_cutoff2], least(Real(0x1p-40));
        const T x = where(scaled < T(1), where(least < scaled, scaled, least), T(1));
        const auto [mantissa, exponent] = split(x);
        const T within = (mantissa - T(1)) * c[intervals], whole = floor(within);
        const T knot = (exponent + c[octaves]) * c[intervals] + whole;
        const auto below = knot < T(0);
        const T t = where(below, T(0), within - whole);
        const T index = c[first] + where(below, T(0), T(4) * knot);
        // A piece is stored as its starting energy and three coefficients of the force over r,
        // -2 dU/d(r^2). The force then needs no scaling, and the energy follows by integration.
        const T f0 = gather(in.samples + 1, index), f1 = gather(in.samples + 2, index),
                f2 = gather(in.samples + 3, index);
        const T width = x / (mantissa * c[intervals] * c[inverse_cutoff2]);
        const T area = t * (f0 + t * (T(0.5) * f1 + t * T(Real(1) / 3) * f2));
        return {gather(in.samples, index) - T(0.5) * width * area, f0 + t * (f1 + t * f2)};
    }
};

}  // namespace hx::pair
