#pragma once

#include "base/pair_term.hpp"

namespace hx {

/// U = 4 epsilon [(sigma/r)^12 - (sigma/r)^6]
struct LennardJones {
    struct Parameters {
        double epsilon, sigma;
    };
    enum : int { sigma2, repulsion, attraction, four_epsilon, count };

    /// Powers of sigma/r, unlike those of sigma, fit a float in any units.
    static void prepare(const Parameters& p, double* c) {
        if (p.epsilon == 0 || p.sigma == 0) return;
        c[sigma2] = p.sigma * p.sigma;
        c[repulsion] = 48 * p.epsilon / c[sigma2];
        c[attraction] = 24 * p.epsilon / c[sigma2];
        c[four_epsilon] = 4 * p.epsilon;
    }

    template <class T>
    HX_INLINE static PairTerm<T> evaluate(T r2, const T* c) {
        const T s2 = c[sigma2] / r2;
        const T s4 = s2 * s2;
        const T s6 = s4 * s2;
        return {c[four_epsilon] * s6 * (s6 - T(1)), s4 * s4 * (c[repulsion] * s6 - c[attraction])};
    }
};

}  // namespace hx
