// Dissipative particle dynamics (Groot and Warren, J. Chem. Phys. 107, 4423).
#pragma once

#include "force/pair/power_laws.hpp"

namespace hx::pair {

/// The weight w = 1 - r / cutoff. Soft particles may coincide, and then 1 / r is taken as 0, so
/// they exert no force.
template <class T>
struct Weight {
    T inverse_r, w;

    HX_INLINE Weight(T r2, T inverse_cutoff)
        : inverse_r(where(T(0) < r2, T(1) / sqrt(r2), T(0))),
          w(T(1) - r2 * inverse_r * inverse_cutoff) {}

    /// Returns the friction and the random force, over r. Their weights are gamma w^2 and
    /// sqrt(gamma) w.
    template <class Real>
    HX_INLINE T thermostat(T root_gamma, const PairInputs<T, Real>& in) const {
        const T coupling = root_gamma * w * inverse_r;
        return coupling * (in.noise - coupling * in.r_dot_v);
    }
};

struct DPDConservative : PairFormulaDefaults {
    enum : int { A, gamma, root_gamma, inverse_cutoff, peak, count };

    static void prepare(double* c, double cutoff) {
        c[root_gamma] = std::sqrt(c[gamma]);
        c[inverse_cutoff] = 1 / cutoff;
        c[peak] = c[A] * cutoff / 2;
    }

    template <class T, class Real>
    HX_INLINE static PairTerm<T> evaluate(T r2, const T* c, const PairInputs<T, Real>&) {
        const Weight<T> weight(r2, c[inverse_cutoff]);
        return {c[peak] * weight.w * weight.w, c[A] * weight.w * weight.inverse_r};
    }
};

struct DPD : DPDConservative {
    static constexpr int strengths = 2;
    static constexpr unsigned inputs = needs::motion;

    template <class T, class Real>
    HX_INLINE static PairTerm<T> evaluate(T r2, const T* c, const PairInputs<T, Real>& in) {
        PairTerm<T> term = DPDConservative::evaluate(r2, c, in);
        term.thermal_over_r = Weight<T>(r2, c[inverse_cutoff]).thermostat(c[root_gamma], in);
        return term;
    }
};

struct DPDLJ : PairFormulaDefaults {
    enum : int { epsilon, gamma, sigma, root_gamma, inverse_cutoff, count };
    static constexpr int strengths = 2;
    static constexpr unsigned inputs = needs::motion;

    static void prepare(double* c, double cutoff) {
        if (c[epsilon] == 0) c[sigma] = 0;  // a thermostat alone lets particles come very close
        c[root_gamma] = std::sqrt(c[gamma]);
        c[inverse_cutoff] = 1 / cutoff;
    }

    template <class T, class Real>
    HX_INLINE static PairTerm<T> evaluate(T r2, const T* c, const PairInputs<T, Real>& in) {
        const Dual<T> u = lennard_jones(Dual<T>{r2, T(1)}, c[epsilon], c[sigma]);
        return {u.value, T(-2) * u.slope,
                Weight<T>(r2, c[inverse_cutoff]).thermostat(c[root_gamma], in)};
    }
};

}  // namespace hx::pair
