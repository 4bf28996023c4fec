// The potential of Stillinger and Weber, Phys. Rev. B 31, 5262. A site's energy is half of each of
// its pair terms, plus the three-body terms of the angles at which it is the apex.
#pragma once

#include "base/dual.hpp"

namespace hx::manybody {

struct StillingerWeber {
    struct Pair {
        /// The exponential factors vanish at `range`. `unusual` is 0 for p = 4 and q = 0, which
        /// need no logarithm, and otherwise 1.
        enum : int { cutoff, range, sigma, gamma_sigma, half_A, B, p, q, unusual, count };
    };
    struct Triplet {
        /// The angular factor is lambda (cos - cos0)^2 + offset. The offset lets this form express
        /// the mean over the two orders of j and k.
        enum : int { lambda, cos0, offset, count };
    };
    enum Note : int { factor, factor_log_slope, notes };  // that a bond gives its angles
    static constexpr int jottings = 0;

    template <class Shell, class T = typename Shell::T>
    HX_DEVICE static T site_energy(Shell& shell) {
        T energy(0);
        shell.for_bonds([&](int j, auto& bond) {
            const auto c = shell.pair(j);
            const T r = bond.r, inverse_r = bond.inverse_r, sigma = c(Pair::sigma);
            const auto inside = r < c(Pair::cutoff);
            const T pole = T(1) / where(inside, r - c(Pair::range), T(-1));
            const T x = sigma * inverse_r;
            T repulsion = x * x * (x * x), attraction(1);
            if (const auto unusual = T(0) < c(Pair::unusual); Shell::any(unusual)) {
                const T log_x = log(where(inside, x, T(1)));
                repulsion = where(unusual, exp(c(Pair::p) * log_x), repulsion);
                attraction = where(unusual, exp(c(Pair::q) * log_x), attraction);
            }
            repulsion = c(Pair::B) * repulsion;
            const T decay = where(inside, c(Pair::half_A) * exp(sigma * pole), T(0));
            const T u = (repulsion - attraction) * decay;
            energy = energy + u;
            bond.stretch((c(Pair::q) * attraction - c(Pair::p) * repulsion) * inverse_r * decay -
                         u * sigma * pole * pole);
            const T exponent = c(Pair::gamma_sigma) * pole;
            bond.note[factor] = where(inside, exp(exponent), T(0));
            bond.note[factor_log_slope] = -exponent * pole;
        });
        shell.for_arms([&](auto& arm) {
            const auto& first = shell.bond[arm.index];
            shell.for_angles(arm, [&](int k, auto& second) {
                const auto c = shell.triplet(arm.index, k);
                const T factors = T(first.note[factor]) * T(second.note[factor]);
                const T off = shell.cosine(arm, second) - c(Triplet::cos0);
                const T stiffness = c(Triplet::lambda) * off;
                const T u = (stiffness * off + c(Triplet::offset)) * factors;
                energy = energy + u;
                arm.stretch(u * T(first.note[factor_log_slope]));
                second.stretch(u * T(second.note[factor_log_slope]));
                shell.bend(arm, second, T(2) * stiffness * factors);
            });
        });
        return energy;
    }
};

}  // namespace hx::manybody
