// Pair potentials with exponential or oscillating terms.
#pragma once

#include "base/pair_term.hpp"

namespace hx::pair {

struct Gaussian : PairFormulaDefaults {
    enum : int { epsilon, sigma, rate, count };

    static void prepare(double* c, double) { c[rate] = -0.5 / (c[sigma] * c[sigma]); }

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        return c[epsilon] * exp(c[rate] * r2);
    }
};

struct ExpandedGaussian : PairFormulaDefaults {
    enum : int { epsilon, sigma, delta, rate, count };

    static void prepare(double* c, double) { c[rate] = -0.5 / (c[sigma] * c[sigma]); }

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        return c[epsilon] * exp(c[rate] * square(sqrt(r2) - c[delta]));
    }
};

struct LJGauss : PairFormulaDefaults {
    enum : int { epsilon, sigma, r0, rate, count };
    static constexpr int strengths = 0;

    static void prepare(double* c, double) {
        c[rate] = c[epsilon] == 0 ? 0 : -0.5 / (c[sigma] * c[sigma]);
    }

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const Dual<T> s6 = cube(1 / r2);
        return s6 * (s6 - 2) - c[epsilon] * exp(c[rate] * square(sqrt(r2) - c[r0]));
    }
};

struct Morse : PairFormulaDefaults {
    enum : int { D0, alpha, r0, count };

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const Dual<T> e = exp(c[alpha] * (c[r0] - sqrt(r2)));
        return c[D0] * (e * (e - 2));
    }
};

struct Buckingham : PairFormulaDefaults {
    enum : int { A, C, rho, rate, count };
    static constexpr int strengths = 2;

    static void prepare(double* c, double) { c[rate] = c[A] == 0 ? 0 : -1 / c[rho]; }

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        return c[A] * exp(c[rate] * sqrt(r2)) - c[C] * cube(1 / r2);
    }
};

/// Hamaker's attraction between spheres, and a screened repulsion.
struct DLVO : PairFormulaDefaults {
    enum : int { A, Z, kappa, a1, a2, repulsion, count };
    static constexpr int strengths = 2;

    static void prepare(double* c, double) {
        c[repulsion] = c[Z] * c[a1] * c[a2] / (c[a1] + c[a2]);
    }

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const T sum = c[a1] + c[a2], difference = c[a1] - c[a2], product = T(2) * c[a1] * c[a2];
        const Dual<T> outer = product / (r2 - sum * sum);
        const Dual<T> inner = product / (r2 - difference * difference);
        return c[repulsion] * exp(c[kappa] * (sum - sqrt(r2))) -
               c[A] * T(1.0 / 6) * (outer + inner + log(inner / outer));
    }
};

/// Mihalkovič and Henley, Phys. Rev. B 85, 092102.
struct OPP : PairFormulaDefaults {
    enum : int { C1, C2, eta1, eta2, k, phi, count };
    static constexpr int strengths = 2;

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const Dual<T> log_s = -0.5 * log(r2);
        return c[C1] * exp(c[eta1] * log_s) +
               c[C2] * exp(c[eta2] * log_s) * cos(c[k] * sqrt(r2) - c[phi]);
    }
};

struct Zetterling : PairFormulaDefaults {
    enum : int { A, B, alpha, kf, sigma, n, count };
    static constexpr int strengths = 2;

    static void prepare(double* c, double) {
        if (c[sigma] != 0) return;
        c[B] = 0;
        c[sigma] = 1;
    }

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const Dual<T> r = sqrt(r2), s = 1 / r;
        return c[A] * exp(c[alpha] * r) * cos(T(2) * c[kf] * r) * cube(s) +
               c[B] * pow(c[sigma] * s, c[n]);
    }
};

/// The first coefficient of each series makes it end smoothly at the cutoff.
struct Fourier : PairFormulaDefaults {
    enum : int { a2, a3, a4, b2, b3, b4, a1, b1, wave, count };
    static constexpr int strengths = 0;

    static void prepare(double* c, double cutoff) {
        c[a1] = c[a2] - c[a3] + c[a4];
        c[b1] = 2 * c[b2] - 3 * c[b3] + 4 * c[b4];
        c[wave] = std::numbers::pi / cutoff;
    }

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const Dual<T> x = c[wave] * sqrt(r2), s2 = 1 / r2;
        const Dual<T> c1 = cos(x), s1 = sin(x), c2 = 2 * square(c1) - 1;
        const Dual<T> cosines =
            c[a1] * c1 + c[a2] * c2 + c[a3] * c1 * (2 * c2 - 1) + c[a4] * (2 * square(c2) - 1);
        const Dual<T> sines =
            s1 * (c[b1] + c[b2] * (2 * c1) + c[b3] * (2 * c2 + 1) + c[b4] * (4 * c1 * c2));
        return square(cube(s2)) + s2 * (cosines + sines);
    }
};

}  // namespace hx::pair
