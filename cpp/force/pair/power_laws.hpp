// Pair potentials made of powers of the distance. They raise sigma/r to a power, and not sigma
// alone, which could overflow or underflow a float in some units.
#pragma once

#include "base/pair_term.hpp"

namespace hx::pair {

/// U = 4 epsilon [(sigma/r)^12 - (sigma/r)^6], with the force simplified by hand.
struct LJ : PairFormulaDefaults {
    enum : int { epsilon, sigma, sigma2, repulsion, count };
    static constexpr bool cheap = true;

    static void prepare(double* c, double) {
        if (c[sigma] == 0) c[epsilon] = 0;
        c[sigma2] = c[sigma] * c[sigma];
        c[repulsion] = 48 * c[epsilon] / c[sigma2];
    }

    template <class T, class Real>
    HX_INLINE static PairTerm<T> evaluate(T r2, const T* c, const PairInputs<T, Real>&) {
        const T s2 = c[sigma2] / r2;
        const T s4 = s2 * s2;
        const T s6 = s4 * s2;
        return {T(4) * c[epsilon] * s6 * (s6 - T(1)),
                s4 * s4 * (c[repulsion] * s6 - T(0.5) * c[repulsion])};
    }
};

template <class T>
HX_INLINE Dual<T> lennard_jones(Dual<T> r2, T epsilon, T sigma) {
    const Dual<T> s6 = cube(sigma * sigma / r2);
    return T(4) * epsilon * (s6 * (s6 - 1));
}

struct ExpandedLJ : PairFormulaDefaults {
    enum : int { epsilon, sigma, delta, count };

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        return lennard_jones(square(sqrt(r2) - c[delta]), c[epsilon], c[sigma]);
    }
};

struct ForceShiftedLJ : PairFormulaDefaults {
    enum : int { epsilon, sigma, cutoff, last_slope, count };

    static void prepare(double* c, double r_cut) {
        c[cutoff] = r_cut;
        c[last_slope] = lennard_jones(square(Dual<double>{r_cut, 1}), c[epsilon], c[sigma]).slope;
    }

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        return lennard_jones(r2, c[epsilon], c[sigma]) - c[last_slope] * (sqrt(r2) - c[cutoff]);
    }
};

struct LJ1208 : PairFormulaDefaults {
    enum : int { epsilon, sigma, count };

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const Dual<T> s4 = square(c[sigma] * c[sigma] / r2);
        return T(4) * c[epsilon] * (square(s4) * (s4 - 1));
    }
};

struct LJ0804 : PairFormulaDefaults {
    enum : int { epsilon, sigma, count };

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const Dual<T> s4 = square(c[sigma] * c[sigma] / r2);
        return T(4) * c[epsilon] * (s4 * (s4 - 1));
    }
};

struct Mie : PairFormulaDefaults {
    enum : int { epsilon, sigma, n, m, delta, prefactor, count };  // delta is 0 unless expanded

    static void prepare(double* c, double) {
        if (c[sigma] == 0) c[epsilon] = 0;
        c[prefactor] =
            c[epsilon] * c[n] / (c[n] - c[m]) * std::pow(c[n] / c[m], c[m] / (c[n] - c[m]));
    }

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const Dual<T> log_s = 0.5 * log(square(c[sigma] / (sqrt(r2) - c[delta])));
        return c[prefactor] * (exp(c[n] * log_s) - exp(c[m] * log_s));
    }
};

/// ten Wolde and Frenkel, Science 277, 1975.
struct TWF : PairFormulaDefaults {
    enum : int { epsilon, sigma, alpha, prefactor, count };

    static void prepare(double* c, double) {
        c[prefactor] = 4 * c[epsilon] / (c[alpha] * c[alpha]);
    }

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const Dual<T> x3 = cube(c[sigma] * c[sigma] / (r2 - c[sigma] * c[sigma]));
        return c[prefactor] * (x3 * (x3 - c[alpha]));
    }
};

/// Wang, Ramírez-Hinestrosa, Dobnikar and Frenkel, Phys. Chem. Chem. Phys. 22, 10624.
struct WangFrenkel : PairFormulaDefaults {
    enum : int { epsilon, sigma, R, mu, nu, ratio, prefactor, count };

    static void prepare(double* c, double) {
        const double x = c[ratio] = std::pow(c[R] / c[sigma], 2 * c[mu]), k = 2 * c[nu];
        c[prefactor] = c[epsilon] * k * x * std::pow((1 + k) / (k * (x - 1)), k + 1);
    }

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const Dual<T> s = pow(c[sigma] * c[sigma] / r2, c[mu]);
        return c[prefactor] * ((s - 1) * pow(square(c[ratio] * s - 1) + 1e-30, c[nu]));
    }
};

}  // namespace hx::pair
