// Many-body potentials that depend on distances alone.
#pragma once

#include "base/dual.hpp"

namespace hx::manybody {

struct NoTriplets {
    enum : int { count };
};

/// Bonds that swap partners (Sciortino, Eur. Phys. J. E 40, 3). Each pair of bonds at a site
/// costs lambda epsilon v_ij v_ik, where v is 1 within the minimum and -U / epsilon beyond it.
struct RevCross {
    struct Pair {
        enum : int { cutoff, sigma, n, epsilon, lambda_epsilon, count };
    };
    using Triplet = NoTriplets;
    enum Note : int { bound, bound_slope, notes };
    static constexpr int jottings = 0;

    template <class Shell, class T = typename Shell::T>
    HX_DEVICE static T site_energy(Shell& shell) {
        T energy(0);
        shell.for_bonds([&](int j, auto& bond) {
            const auto c = shell.pair(j);
            const auto inside = T(bond.r) < c(Pair::cutoff);
            const Dual<T> r{bond.r, T(1)};
            const Dual<T> x = pow(where(inside, c(Pair::sigma), r.value) / r, c(Pair::n));
            const Dual<T> well = where(inside, T(4), T(0)) * x * (1 - x);
            const auto core = inside && T(0.5) < x.value;
            bond.note[bound] = where(core, T(1), well.value);
            bond.note[bound_slope] = where(core, T(0), well.slope);
            const Dual<T> u = T(-0.5) * c(Pair::epsilon) * well;
            energy = energy + u.value;
            bond.stretch(u.slope);
        });
        shell.for_arms([&](auto& arm) {
            const auto& bond = shell.bond[arm.index];
            const T own = shell.pair(arm.index)(Pair::lambda_epsilon);
            shell.for_angles(arm, [&](int k, auto& other) {
                const T cost = T(0.5) * (own + shell.pair(k)(Pair::lambda_epsilon));
                energy = energy + cost * T(bond.note[bound]) * T(other.note[bound]);
                arm.stretch(cost * T(bond.note[bound_slope]) * T(other.note[bound]));
                other.stretch(cost * T(other.note[bound_slope]) * T(bond.note[bound]));
            });
        });
        return energy;
    }
};

/// Warren, Phys. Rev. E 68, 066702. A site's energy is the sum over types of B (n - A)^2 / 2, where
/// the density n sums `norm` (1 - r / cutoff)^2 over its neighbours of that type.
struct SquareDensity {
    struct Pair {
        enum : int { cutoff, inverse_cutoff, norm, A, B, count };
    };
    using Triplet = NoTriplets;
    enum Note : int { nearness, notes };
    static constexpr int jottings = 0;

    template <class Shell, class T = typename Shell::T>
    HX_DEVICE static T site_energy(Shell& shell) {
        T energy(0);
        for (int type = 0; type < shell.elements; ++type) {
            const auto c = shell.pair_with(T(type));
            T weights(0);
            shell.for_bonds([&](int, auto& bond) {
                const T r = bond.r, off = T(bond.element) - T(type);
                const auto counts = off * off < T(0.5) && r < c(Pair::cutoff);
                const T near = where(counts, T(1) - r * c(Pair::inverse_cutoff), T(0));
                bond.note[nearness] = near;
                weights = weights + near * near;
            });
            Shell::Team::add_up(weights);
            const T excess = c(Pair::norm) * weights - c(Pair::A);
            if (Shell::Team::member() == 0) energy = energy + T(0.5) * c(Pair::B) * excess * excess;
            const T slope = T(-2) * c(Pair::B) * excess * c(Pair::norm) * c(Pair::inverse_cutoff);
            shell.for_bonds([&](int, auto& bond) { bond.stretch(slope * T(bond.note[nearness])); });
        }
        return energy;
    }
};

}  // namespace hx::manybody
