// A short-ranged potential and the real-space part of Coulomb's, in one pass over the pairs.
#pragma once

#include "base/pair_term.hpp"

namespace hx::pair {

/// The base of the fused formulas, for which `Self` gives `short_range`. Constants that all pairs
/// of types share are in the table's samples, indexed by `Shared`.
template <class Self>
struct WithCoulomb : PairFormulaDefaults {  // NOLINT(bugprone-crtp-*): all is static
    static constexpr int strengths = 0, degree = 15;
    static constexpr unsigned inputs = needs::charges;
    static constexpr bool cheap = true, one_range = true;

    /// Two unit charges have the energy erfc(kappa r) / r + field r^2 - offset. For floats, all of
    /// it but 1 / r is a polynomial in (stretch r^2 - 1). The short-ranged part is multiplied by a
    /// switching polynomial in t = (end - x) window, where x is r if `by_length`, and otherwise
    /// r^2.
    enum Shared : int {
        kappa,
        field,
        offset,
        stretch,
        end,
        window,
        by_length,
        shift_at,
        switching,                // from t^2 to t^5
        falling = switching + 4,  // the same of its derivative by r, over r unless `by_length`
        smooth_force = falling + 4,
        smooth_energy = smooth_force + degree + 1
    };

    template <class T>
    HX_INLINE static T coupled(T charges, const T*) {
        return charges;
    }

    template <class T, class Real>
    HX_INLINE static PairTerm<T> coulomb(T r2, T inverse_r, const Real* s) {
        const T inverse_r2 = inverse_r * inverse_r;
        if constexpr (sizeof(Real) == 4) {
            const T t = r2 * T(s[stretch]) - T(1), t2 = t * t;
            const auto series = [&](const Real* c) {  // Horner's rule, in two independent chains
                T even(c[degree - 1]), odd(c[degree]);
                HX_UNROLL for (int k = degree - 3; k >= 0; k -= 2) {
                    even = even * t2 + T(c[k]);
                    odd = odd * t2 + T(c[k + 1]);
                }
                return odd * t + even;
            };
            return {inverse_r - series(s + smooth_energy),
                    inverse_r * inverse_r2 - series(s + smooth_force)};
        } else {
            const T x = T(s[kappa]) * r2 * inverse_r, screened = erfc(x) * inverse_r;
            const T gaussian = T(2 * std::numbers::inv_sqrtpi * s[kappa]) * exp(-(x * x));
            return {screened + T(s[field]) * r2 - T(s[offset]),
                    (screened + gaussian) * inverse_r2 - T(2 * s[field])};
        }
    }

    template <class T, class Real>
    HX_INLINE static PairTerm<T> evaluate(T r2, const T* c, const PairInputs<T, Real>& in) {
        const Real* s = in.samples;
        const T inverse_r = inverse_sqrt(r2);
        PairTerm<T> term = Self::short_range(r2, inverse_r, c);
        if (s[window] != 0) {
            const bool linear = s[by_length] != 0;
            const T raw = (T(s[end]) - (linear ? r2 * inverse_r : r2)) * T(s[window]);
            const T t = where(raw < T(1), where(T(0) < raw, raw, T(0)), T(1));
            const Real* k = s + switching;
            const T factor = t * t * (T(k[0]) + t * (T(k[1]) + t * (T(k[2]) + t * T(k[3]))));
            const Real* f = s + falling;
            const T slope = t * (T(f[0]) + t * (T(f[1]) + t * (T(f[2]) + t * T(f[3]))));
            term = {factor * term.energy, factor * term.force_over_r +
                                              (linear ? slope * inverse_r : slope) * term.energy};
        }
        if (const Real at = s[shift_at]; at != 0)
            term.energy = term.energy - Self::short_range(T(at * at), T(1 / at), c).energy;
        const PairTerm<T> unit = coulomb(r2, inverse_r, s);
        const T charges = Self::coupled(in.charges, c);
        return {term.energy + charges * unit.energy,
                term.force_over_r + charges * unit.force_over_r};
    }
};

struct LJCoulomb : WithCoulomb<LJCoulomb> {
    enum : int { depth, sigma2, count };

    static void prepare(double* c, double) {
        c[sigma2] *= c[depth] != 0 ? c[sigma2] : 0;
        c[depth] *= 24;
    }

    template <class T>
    HX_INLINE static PairTerm<T> short_range(T, T inverse_r, const T* c) {
        const T inverse_r2 = inverse_r * inverse_r, s2 = c[sigma2] * inverse_r2, s6 = s2 * s2 * s2;
        const T attraction = c[depth] * s6;
        return {T(1. / 6) * attraction * (s6 - T(1)), attraction * (s6 + s6 - T(1)) * inverse_r2};
    }
};

/// 4 epsilon (y^2 - y) with y = 1 / (core + (r / sigma)^6) (Beutler et al., Chem. Phys. Lett. 222,
/// 529), and Coulomb's term times a factor.
struct SoftCoreCoulomb : WithCoulomb<SoftCoreCoulomb> {
    enum : int { depth, inverse_sigma2, core, charge_factor, count };

    static void prepare(double* c, double) {
        const bool acts = c[depth] != 0 && c[inverse_sigma2] != 0;
        c[inverse_sigma2] = acts ? 1 / (c[inverse_sigma2] * c[inverse_sigma2]) : 0;
        c[core] = acts ? c[core] : 1;
        c[depth] *= acts ? 4 : 0;
    }

    template <class T>
    HX_INLINE static PairTerm<T> short_range(T r2, T, const T* c) {
        const T x = c[inverse_sigma2] * r2, y = T(1) / (c[core] + x * x * x);
        return {c[depth] * y * (y - T(1)),
                T(6) * c[depth] * (y + y - T(1)) * y * y * x * x * c[inverse_sigma2]};
    }
    template <class T>
    HX_INLINE static T coupled(T charges, const T* c) {
        return charges * c[charge_factor];
    }
};

struct BuckinghamCoulomb : WithCoulomb<BuckinghamCoulomb> {
    enum : int { A, rate, C, count };

    static void prepare(double* c, double) { c[rate] = c[A] != 0 ? 1 / c[rate] : 0; }

    template <class T>
    HX_INLINE static PairTerm<T> short_range(T r2, T inverse_r, const T* c) {
        const T inverse_r2 = inverse_r * inverse_r, x = c[rate] * inverse_r;
        const T repulsion = c[A] * exp(-(x * r2)),
                attraction = c[C] * inverse_r2 * inverse_r2 * inverse_r2;
        return {repulsion - attraction, repulsion * x - T(6) * attraction * inverse_r2};
    }
};

}  // namespace hx::pair
