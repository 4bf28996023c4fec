// Sums over the owned particles. In fixed precision they do not depend on order or ownership.
#pragma once

#include "base/put.hpp"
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

HX_INLINE ExactSum as_exact(double sum) { return ExactSum::of(sum); }
HX_INLINE ExactSum as_exact(const ExactSum& sum) { return sum; }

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

/// The same, but calls finish(totals) on the device. Their sums are doubles or ExactSums.
template <int N, class Kernel, class Finish>
void total_here_then(const State& state, const Kernel& kernel, const Finish& finish) {
    const int n = state.particles.owned();
    if (state.precision != Precision::fixed)
        return backend::reduce_then<Totals<N>>(n, kernel, finish);
    backend::reduce_then<Totals<N, ExactSum>>(n, MakeExact<Kernel>{kernel}, finish);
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

template <int N, class Finish>
struct FinishWithValues {
    Finish finish;

    template <class Sum>
    HX_DEVICE void operator()(const Totals<N, Sum>& totals) const {
        std::array<double, N> values{};
        HX_UNROLL for (int k = 0; k < N; ++k) values[k] = as_exact(totals.sum[k]).value();
        finish(values);
    }
};

template <int N, class Finish>
struct FinishWithKnown {
    Finish finish;
    std::array<double, N> values;

    HX_DEVICE void operator()() const { finish(values); }
};

/// As `total_everywhere`, but calls finish(sums) on the device. A lone rank does not wait for them.
template <int N, class Kernel, class Finish>
void total_everywhere_then(const State& state, std::string_view label, const Kernel& kernel,
                           const Finish& finish) {
    if (state.ranks->size() == 1)
        return total_here_then<N>(state, kernel, FinishWithValues<N, Finish>{finish});
    backend::once(FinishWithKnown<N, Finish>{finish, total_everywhere<N>(state, label, kernel)});
}

/// The same, but leaves the sums on the device.
template <int N, class Kernel>
const double* total_on_device(const State& state, std::string_view label, const Kernel& kernel) {
    auto* place = reinterpret_cast<std::array<double, N>*>(state.totals.overwrite(N).data);
    total_everywhere_then<N>(state, label, kernel, Keep{place});
    return state.totals.span().data;
}

}  // namespace hx
