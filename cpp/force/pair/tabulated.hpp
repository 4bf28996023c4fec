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

}  // namespace hx::pair
