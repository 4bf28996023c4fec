// Halgren's buffered 14-7 potential (J. Am. Chem. Soc. 114, 7827).
#pragma once

#include "base/pair_term.hpp"

namespace hx::pair {

/// U = epsilon 1.07^7 / ((rho + 0.07)^7 + s) (1.12 / (rho^7 + 0.12 + s) - 2), with rho = r / r_min,
/// times a quintic taper. s is the soft core of Jiao et al., Proc. Natl. Acad. Sci. 105, 6290.
struct Buffered : PairFormulaDefaults {
    enum : int { inverse_minimum, epsilon, soft_core, count };
    /// The samples. The taper is a function of t = (end - r) window + offset, and is 1 from t = 1
    /// on.
    enum Shared : int { end, window, offset };
    static constexpr int strengths = 0;
    static constexpr bool cheap = true, one_range = true;

    template <class T, class Real>
    HX_INLINE static PairTerm<T> evaluate(T r2, const T* c, const PairInputs<T, Real>& in) {
        const T inverse_r = where(T(0) < r2, inverse_sqrt(r2), T(0)), r = r2 * inverse_r;
        const auto sixth = [](T x) { return x * x * x * (x * x * x); };
        const T rho = r * c[inverse_minimum], shifted = rho + T(0.07);
        const T per_a = T(1) / (sixth(shifted) * shifted + c[soft_core]);
        const T per_b = T(1) / (sixth(rho) * rho + (c[soft_core] + T(0.12)));
        const T scale = c[epsilon] * T(1.60578147647843) * per_a, wall = T(1.12) * per_b;
        const T energy = scale * (wall - T(2));
        const T force = T(7) * c[inverse_minimum] *
                        (sixth(shifted) * per_a * energy + sixth(rho) * per_b * wall * scale);

        const Real* s = in.samples;
        const T raw = (T(s[end]) - r) * T(s[window]) + T(s[offset]);
        const T t = where(raw < T(1), raw, T(1)), bump = t - t * t;
        const T taper = t * t * t * (T(10) + t * (T(6) * t - T(15)));
        return {taper * energy,
                (taper * force + T(30 * s[window]) * bump * bump * energy) * inverse_r};
    }
};

}  // namespace hx::pair
