// Screened Coulomb potentials.
#pragma once

#include "base/pair_term.hpp"

namespace hx::pair {

struct Yukawa : PairFormulaDefaults {
    enum : int { epsilon, kappa, count };

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const Dual<T> r = sqrt(r2);
        return c[epsilon] * exp(-c[kappa] * r) / r;
    }
};

struct ScreenedNuclei : PairFormulaDefaults {
    enum : int { qi, qj, aF, rate, count };

    static void prepare(double* c, double) {
        c[qi] *= c[qj];
        c[rate] = -1 / c[aF];
    }
};

struct Moliere : ScreenedNuclei {
    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const Dual<T> r = sqrt(r2), e = exp(T(0.3) * c[rate] * r), e4 = square(square(e));
        return c[qi] * (0.35 * e + e4 * (0.55 + 0.1 * square(square(e4)))) / r;
    }
};

/// Ziegler, Biersack and Littmark's universal screening function.
struct ZBL : ScreenedNuclei {
    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const Dual<T> r = sqrt(r2), x = c[rate] * r;
        return c[qi] *
               (0.1818 * exp(3.2 * x) + 0.5099 * exp(0.9423 * x) + 0.2802 * exp(0.4029 * x) +
                0.02817 * exp(0.2016 * x)) /
               r;
    }
};

/// The base of formulas that scale with the charges. `Self` gives the `energy` of unit charges, and
/// the `charge_factor` that multiplies it.
template <class Self>
struct Charged : PairFormulaDefaults {  // NOLINT(bugprone-crtp-*): all is static
    static constexpr unsigned inputs = needs::charges;

    template <class T, class Real>
    HX_INLINE static PairTerm<T> evaluate(T r2, const T* c, const PairInputs<T, Real>& in) {
        const Dual<T> u = Self::charge_factor(c, in) * Self::energy(Dual<T>{r2, T(1)}, c);
        return {u.value, T(-2) * u.slope};
    }
};

/// The real-space part of an Ewald sum, of a Coulomb interaction screened at the rate alpha.
struct Ewald : Charged<Ewald> {
    enum : int { kappa, alpha, offset, count };
    static constexpr int strengths = 0;

    static void prepare(double* c, double) {
        c[offset] = c[alpha] == 0 ? 0 : c[alpha] / (2 * c[kappa]);
    }

    template <class T, class Real>
    HX_INLINE static T charge_factor(const T*, const PairInputs<T, Real>& in) {
        return in.charges;
    }

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const Dual<T> r = sqrt(r2), plain = erfc(c[kappa] * r) / r;
        const auto screened = T(0) < c[alpha] * c[alpha];
        if (!any(screened)) return plain;
        const Dual<T> e = exp(c[alpha] * r), u = 0.5 *
                                                 (erfc(c[kappa] * r + c[offset]) * e +
                                                  erfc(c[kappa] * r - c[offset]) / e) /
                                                 r;
        return {where(screened, u.value, plain.value), where(screened, u.slope, plain.slope)};
    }
};

struct ReactionField : Charged<ReactionField> {
    enum : int { epsilon, eps_rf, use_charge, field, count };

    /// An eps_rf of 0 stands for a conductor.
    static void prepare(double* c, double cutoff) {
        c[field] =
            (c[eps_rf] == 0 ? 0.5 : (c[eps_rf] - 1) / (2 * c[eps_rf] + 1)) / std::pow(cutoff, 3);
    }

    template <class T, class Real>
    HX_INLINE static T charge_factor(const T* c, const PairInputs<T, Real>& in) {
        return where(T(0) < c[use_charge], in.charges, T(1));
    }

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        return c[epsilon] * (1 / sqrt(r2) + c[field] * r2);
    }
};

}  // namespace hx::pair
