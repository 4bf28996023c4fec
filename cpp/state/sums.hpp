// Sums over the owned particles. In fixed precision they do not depend on order or ownership.
#pragma once

#include "primitives.hpp"
#include "state/state.hpp"

namespace hx {

/// Sums, and two maxima that are not negative.
template <int N, class Sum = double>
struct Totals {
    double largest[2];
    Sum sum[N];

    HX_INLINE static Totals identity() { return {}; }
    HX_INLINE static Totals merge(Totals a, const Totals& b) {
        for (int k = 0; k < 2; ++k)
            a.largest[k] = a.largest[k] > b.largest[k] ? a.largest[k] : b.largest[k];
        for (int k = 0; k < N; ++k) a.sum[k] = a.sum[k] + b.sum[k];
        return a;
    }
};

template <int N>
HX_INLINE Totals<N, ExactSum> made_exact(const Totals<N>& terms) {
    Totals<N, ExactSum> exact{{terms.largest[0], terms.largest[1]}, {}};
    for (int k = 0; k < N; ++k) exact.sum[k] = ExactSum::of(terms.sum[k]);
    return exact;
}

template <class Kernel>
struct MakeExact {
    Kernel kernel;

    HX_DEVICE auto operator()(int i) const { return made_exact(kernel(i)); }
};

/// Adds up the Totals<N> that kernel(i) returns for each of this rank's particles.
template <int N, class Kernel>
Totals<N, ExactSum> total_here(const State& state, const Kernel& kernel) {
    const int n = state.particles.owned();
    if (state.precision != Precision::fixed)
        return made_exact(backend::reduce<Totals<N>>(n, kernel));
    return backend::reduce<Totals<N, ExactSum>>(n, MakeExact<Kernel>{kernel});
}

/// The same sums, over all ranks.
template <int N, class Kernel>
std::array<double, N> total_everywhere(const State& state, std::string_view label,
                                       const Kernel& kernel) {
    Totals<N, ExactSum> totals = total_here<N>(state, kernel);
    state.ranks->reduce(label, {}, totals.sum, {});
    std::array<double, N> values{};
    std::ranges::transform(totals.sum, values.begin(), &ExactSum::value);
    return values;
}

}  // namespace hx
