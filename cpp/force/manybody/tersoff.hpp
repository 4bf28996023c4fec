// Tersoff, Phys. Rev. B 37, 6991 and 39, 5566:
//     U_i = 1/2 sum_j f(r_ij) [A exp(-lambda1 r_ij) - b_ij B exp(-lambda2 r_ij)]
//     b_ij = (1 + (beta zeta_ij)^n)^(-1 / 2n)
//     zeta_ij = sum_k f(r_ik) g(cos_ijk) exp((lambda3 (r_ij - r_ik))^m)
#pragma once

#include "base/dual.hpp"

namespace hx::manybody {

// Tapers fall from 1 at x = 0 to 0 at x = 1.

struct CosineTaper {
    template <class T>
    HX_DEVICE static Dual<T> at(Dual<T> x, T /*shape*/) {
        return 0.5 + 0.5 * cos(std::numbers::pi * x);
    }
};

/// HOOMD-blue's taper, exp(alpha x^3 / (x^3 - 1)).
struct ExponentialTaper {
    template <class T>
    HX_DEVICE static Dual<T> at(Dual<T> x, T alpha) {
        const Dual<T> x3 = cube(x), gap = x3 - 1;
        return exp(alpha * x3 /
                   Dual<T>{where(gap.value < T(-1e-7), gap.value, T(-1e-7)), gap.slope});
    }
};

struct TersoffColumns {
    /// Both kinds of coefficient begin with those of a taper.
    enum : int { cutoff, taper_start, inverse_width, taper_shape, after_taper };
    struct Pair {
        enum : int { A = after_taper, lambda1, B, lambda2, beta, n, half_over_n, count };
    };
    struct Triplet {
        /// g = gamma + depth x^2 / (d2 + x^2), with x = cos - cos0. This form takes no difference
        /// of large terms, so floats suffice.
        enum : int { gamma = after_taper, depth, d2, cos0, lambda3, m, count };
    };
    enum Note : int { taper, taper_slope, notes };
    /// The derivatives of the present zeta_ij by r_ik and cos_ijk.
    enum Jotting : int { by_length, by_cosine, jottings };
};

template <class Taper>
struct Tersoff : TersoffColumns {
    template <class Shell, class Coefficients, class T>
    HX_DEVICE static Dual<T> tapered(const Coefficients& c, T r) {
        const auto inside = r < c(cutoff), falling = inside && c(taper_start) < r;
        const T whole = where(inside, T(1), T(0));
        if (!Shell::any(falling)) return {whole, T(0)};
        const T x = where(falling, (r - c(taper_start)) * c(inverse_width), T(0));
        const Dual<T> f = Taper::at(Dual<T>{x, c(inverse_width)}, c(taper_shape));
        return {where(falling, f.value, whole), where(falling, f.slope, T(0))};
    }

    /// Returns zeta_ij with its derivative by r_ij, and leaves its other derivatives in jottings.
    template <class Shell, class T = typename Shell::T>
    HX_DEVICE static Dual<T> zeta(Shell& shell, const typename Shell::Arm& arm) {
        const int j = arm.index;
        Dual<T> sum{T(0), T(0)};
        for (int k = 0; k < shell.count; ++k) {
            if (k == j) continue;
            auto& other = shell.bond[k];
            const auto c = shell.triplet(j, k);
            const Dual<T> f = c.uniform ? Dual<T>{other.note[taper], other.note[taper_slope]}
                                        : tapered<Shell>(c, T(other.r));
            const T x = shell.cosine(arm, other) - c(Triplet::cos0);
            const T inverse = T(1) / (c(Triplet::d2) + x * x),
                    lean = c(Triplet::depth) * x * inverse;
            const T g = c(Triplet::gamma) + lean * x,
                    g_slope = T(2) * lean * c(Triplet::d2) * inverse;

            const T lambda = c(Triplet::lambda3), y = lambda * (T(shell.bond[j].r) - T(other.r));
            T weight(1), log_slope(0);
            if (Shell::any(T(0) < lambda * lambda)) {
                const T m = c(Triplet::m), y_to_m_less_1 = where(T(2) < m, y * y, T(1));
                // Beyond these bounds b has long stopped changing, and floats would overflow.
                const T bound(sizeof(*c.table) == 4 ? 45 : 69.0776), power = y * y_to_m_less_1;
                weight = exp(where(power < bound, where(-bound < power, power, -bound), bound));
                log_slope = where(power < bound, m * lambda * y_to_m_less_1, T(0));
            }
            const T term = f.value * g * weight;
            sum = sum + Dual<T>{term, term * log_slope};
            other.jotting(by_length) = f.slope * g * weight - term * log_slope;
            other.jotting(by_cosine) = f.value * g_slope * weight;
        }
        return sum;
    }

    /// b, with its derivative by zeta. It is worked out from logarithms, since n may be large.
    template <class Coefficients, class T>
    HX_DEVICE static Dual<T> bond_order(const Coefficients& c, T zeta) {
        const T x = c(Pair::beta) * zeta;
        const auto some = T(sizeof(*c.table) == 4 ? 1e-30 : 1e-290) < x;
        const T y = c(Pair::n) * log(where(some, x, T(1)));
        const auto large = T(0) < y;
        const T small = exp(where(large, -y, y)), sum = T(1) + small;
        const T b = exp(-c(Pair::half_over_n) * (where(large, y, T(0)) + log(sum)));
        const T slope = T(-0.5) * b * where(large, T(1), small) / (sum * zeta);
        return {where(some, b, T(1)), where(some, slope, T(0))};
    }

    template <class Shell, class T = typename Shell::T>
    HX_DEVICE static T site_energy(Shell& shell) {
        shell.for_bonds([&](int j, auto& bond) {
            const Dual<T> f = tapered<Shell>(shell.pair(j), T(bond.r));
            bond.note[taper] = f.value;
            bond.note[taper_slope] = f.slope;
        });
        T energy(0);
        shell.for_arms([&](auto& arm) {
            const auto& bond = shell.bond[arm.index];
            const auto c = shell.pair(arm.index);
            const Dual<T> r{bond.r, T(1)}, z = zeta(shell, arm), b = bond_order(c, z.value);
            const Dual<T> half_f = 0.5 * Dual<T>{bond.note[taper], bond.note[taper_slope]};
            const Dual<T> repulsion = c(Pair::A) * exp(-c(Pair::lambda1) * r) * half_f;
            const Dual<T> attraction = c(Pair::B) * exp(-c(Pair::lambda2) * r) * half_f;
            const Dual<T> u = repulsion - b.value * attraction;
            const T by_zeta = -b.slope * attraction.value;
            energy = energy + u.value;
            arm.stretch(u.slope + by_zeta * z.slope);
            shell.for_others(arm, [&](int, auto& other) {
                other.stretch(by_zeta * T(other.jotting(by_length)));
                shell.bend(arm, other, by_zeta * T(other.jotting(by_cosine)));
            });
        });
        return energy;
    }
};

}  // namespace hx::manybody
