// A short-ranged potential and the real-space part of Coulomb's, in one pass over the pairs.
#pragma once

#include "base/pair_term.hpp"

namespace hx::pair {

/// How the force of Ewald's screening is computed in floats: not at all, or by a ratio of
/// polynomials of the degrees 2 and 4, or 5 and 6.
enum class Screening : std::uint8_t { none, coarse, fine };

/// Which terms of a fused formula are computed. The defaults serve all settings.
struct FusedTerms {
    bool short_range = true;
    bool switched = true;
    Screening screening = Screening::fine;
};

/// The base of the fused formulas, for which `Self` gives `short_range`. Constants that all pairs
/// of types share are in the table's samples, indexed by `Shared`.
template <class Self>
struct WithCoulomb : PairFormulaDefaults {  // NOLINT(bugprone-crtp-*): all is static
    static constexpr int strengths = 0, energy_degree = 15;
    static constexpr unsigned inputs = needs::charges;
    static constexpr bool cheap = true, one_range = true;

    /// Two unit charges have the energy erfc(kappa r) / r + field r^2 - offset. For floats, what
    /// that takes from 1 / r is a polynomial in 2 s - 1, with s = r^2 / r_cut^2. What the screening
    /// takes from the force is a ratio of polynomials in s.
    ///
    /// The short-ranged part is multiplied by a switching polynomial in t = (end - x) window, where
    /// x is r if `by_length`, and otherwise r^2.
    enum Shared : int {
        kappa,
        field,
        offset,
        inverse_cutoff2,
        end,
        window,
        by_length,
        shift_at,
        switching,                // from t^2 to t^5
        falling = switching + 4,  // the same of its derivative by r, over r unless `by_length`
        numerator = falling + 4,  // from the constant term up, like the next two
        denominator = numerator + 6,
        // If the ratio is a coarse one, the same in r^2 and without the denominator's leading 1.
        coarse_numerator = denominator + 7,
        coarse_denominator = coarse_numerator + 3,
        smooth_energy = coarse_denominator + 4
    };

    /// The formula with only some of its terms.
    template <FusedTerms Terms>
    struct Form : Self {
        using OnlyCharged = Form<FusedTerms{false, false, Terms.screening}>;

        template <class T, class Real>
        HX_INLINE static PairTerm<T> evaluate(T r2, const T* c, const PairInputs<T, Real>& in) {
            return evaluate_terms<Terms>(r2, c, in);
        }
    };
    /// The form for pairs without a short-ranged term.
    using OnlyCharged = Form<FusedTerms{false, false}>;

    /// Calls loop<F>() with the form F that lacks the terms which the samples leave out. The CPU's
    /// busiest loop is compiled for each such form.
    template <class Loop>
    static void specialize(const float* s, const Loop& loop) {
        const auto with = [&]<Screening Kind>() {
            if (s[window] != 0)
                return loop.template operator()<Form<FusedTerms{true, true, Kind}>>();
            loop.template operator()<Form<FusedTerms{true, false, Kind}>>();
        };
        if (s[kappa] == 0) return with.template operator()<Screening::none>();
        if (s[coarse_denominator] != 0) return with.template operator()<Screening::coarse>();
        with.template operator()<Screening::fine>();
    }

    template <class T>
    HX_INLINE static T coupled(T charges, const T*) {
        return charges;
    }

    template <class T, class Real>
    HX_INLINE static PairTerm<T> evaluate(T r2, const T* c, const PairInputs<T, Real>& in) {
        return evaluate_terms<FusedTerms{}>(r2, c, in);
    }

  private:
    template <int Degree, class T>
    HX_INLINE static T polynomial(T x, const float* c) {
        T sum(c[Degree]);
        HX_UNROLL for (int k = Degree - 1; k >= 0; --k) sum = sum * x + T(c[k]);
        return sum;
    }

    template <Screening Kind, class T, class Real>
    HX_INLINE static PairTerm<T> coulomb(T r2, T inverse_r, const Real* s) {
        const T inverse_r2 = inverse_r * inverse_r;
        if constexpr (sizeof(Real) == 4) {
            const T x = r2 * T(s[inverse_cutoff2]), t = x + x - T(1), t2 = t * t;
            T taken(2 * s[field]);
            if constexpr (Kind == Screening::coarse) {
                const float* q = s + coarse_denominator;
                taken = polynomial<2>(r2, s + coarse_numerator) /
                        ((((r2 + T(q[3])) * r2 + T(q[2])) * r2 + T(q[1])) * r2 + T(q[0]));
            } else if constexpr (Kind == Screening::fine) {
                taken = taken + polynomial<5>(x, s + numerator) / polynomial<6>(x, s + denominator);
            }
            const float* c = s + smooth_energy;  // Horner's rule, in two independent chains
            T even(c[energy_degree - 1]), odd(c[energy_degree]);
            HX_UNROLL for (int k = energy_degree - 3; k >= 0; k -= 2) {
                even = even * t2 + T(c[k]);
                odd = odd * t2 + T(c[k + 1]);
            }
            return {inverse_r - (odd * t + even), inverse_r * inverse_r2 - taken};
        } else {
            const T x = T(s[kappa]) * r2 * inverse_r, screened = erfc(x) * inverse_r;
            const T gaussian = T(2 * std::numbers::inv_sqrtpi * s[kappa]) * exp(-(x * x));
            return {screened + T(s[field]) * r2 - T(s[offset]),
                    (screened + gaussian) * inverse_r2 - T(2 * s[field])};
        }
    }

    template <class T, class Real>
    HX_INLINE static PairTerm<T> switched(PairTerm<T> term, T r2, T inverse_r, const Real* s) {
        const T scale = where(T(0) < T(s[by_length]), inverse_r, T(1));
        const T raw = (T(s[end]) - r2 * scale) * T(s[window]);
        const T t = where(raw < T(1), raw, T(1));  // pairs beyond the end are dropped later
        const Real* k = s + switching;
        const T factor = t * t * (T(k[0]) + t * (T(k[1]) + t * (T(k[2]) + t * T(k[3]))));
        const Real* f = s + falling;
        const T slope = t * (T(f[0]) + t * (T(f[1]) + t * (T(f[2]) + t * T(f[3]))));
        return {factor * term.energy, factor * term.force_over_r + slope * scale * term.energy};
    }

    template <FusedTerms Terms, class T, class Real>
    HX_INLINE static PairTerm<T> evaluate_terms(T r2, const T* c, const PairInputs<T, Real>& in) {
        const Real* s = in.samples;
        const T inverse_r = inverse_sqrt(r2), charges = Self::coupled(in.charges, c);
        const PairTerm<T> unit = coulomb<Terms.screening>(r2, inverse_r, s);
        if constexpr (Terms.short_range) {
            PairTerm<T> term = Self::short_range(r2, inverse_r, c);
            if (Terms.switched && s[window] != 0) term = switched(term, r2, inverse_r, s);
            if (const Real at = s[shift_at]; at != 0)
                term.energy = term.energy - Self::short_range(T(at * at), T(1 / at), c).energy;
            return {term.energy + charges * unit.energy,
                    term.force_over_r + charges * unit.force_over_r};
        } else {
            return {charges * unit.energy, charges * unit.force_over_r};
        }
    }
};

struct LJCoulomb : WithCoulomb<LJCoulomb> {
    enum : int { depth, sigma2, count };

    static void prepare(double* c, double) {
        c[sigma2] *= c[depth] != 0 ? c[sigma2] : 0;
        c[depth] *= 48;
    }

    template <class T>
    HX_INLINE static PairTerm<T> short_range(T, T inverse_r, const T* c) {
        const T inverse_r2 = inverse_r * inverse_r, s2 = c[sigma2] * inverse_r2, s6 = s2 * s2 * s2;
        const T attraction = c[depth] * s6;
        return {T(1. / 12) * attraction * (s6 - T(1)), attraction * inverse_r2 * (s6 - T(0.5))};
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
