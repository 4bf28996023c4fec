// What the pair loops of both back ends do with one pair, given a formula.
//
// A formula is a type with
//     enum { ..., count };                          // names of its coefficients
//     static PairTerm<T> evaluate(T r2, const T* c) // for float, double or a SIMD pack
#pragma once

#include "base/array.hpp"
#include "base/vector.hpp"

namespace hx {

template <class T>
struct PairTerm {
    T energy;
    T force_over_r;  // -U'(r) / r
};

/// The scalar twin of a SIMD pack's lane-by-lane choice.
template <class T>
HX_INLINE T where(bool condition, T yes, T no) {
    return condition ? yes : no;
}

/// The columns of a pair table that come before the formula's own coefficients.
namespace truncation {
enum : int {
    cutoff2,
    energy_shift,
    switch_on2,      // the cutoff, when there is no smoothing
    inverse_window,  // 1 / (cutoff2 - switch_on2)
    count
};
}

/// Coefficients by column, then by pair of types.
template <class Real>
struct PairTable {
    static constexpr int padding = 16;  // lets a SIMD register be loaded from any column

    Span<const Real> values;
    int types;
    bool uniform;  // all pairs of types are alike
    bool smooth;   // some pair is switched off gradually

    HX_DEVICE const Real* column(int k) const { return &values[std::ptrdiff_t{k} * types * types]; }
};

/// Shifts and smooths a formula. Valid inside the cutoff only.
template <class Formula, bool Smooth, class T>
HX_INLINE PairTerm<T> truncated(T r2, const T* c) {
    PairTerm<T> term = Formula::evaluate(r2, c + truncation::count);
    if constexpr (Smooth) {
        // XPLOR's switch is the cubic t^2 (3 - 2t), with t linear in r^2 from 1 to 0.
        const T window = c[truncation::inverse_window];
        const T t =
            where(c[truncation::switch_on2] < r2, (c[truncation::cutoff2] - r2) * window, T(1));
        const T s = t * t * (T(3) - T(2) * t);
        term.force_over_r = s * term.force_over_r + T(12) * t * (T(1) - t) * window * term.energy;
        term.energy = s * term.energy;
    }
    term.energy = term.energy - c[truncation::energy_shift];
    return term;
}

/// Where a force puts its results, by owned particle. Any of the arrays may be empty; energy and
/// virial come together.
struct ForceOutput {
    Span<Vec3> force;
    Span<double> energy;
    Span<Virial> virial;
    bool accumulate = false;  // add to what is there; otherwise every element must be written

    HX_INLINE bool observed() const { return !energy.empty(); }

    HX_DEVICE void put(int i, Vec3 f) const { force[i] = accumulate ? force[i] + f : f; }

    HX_DEVICE void put(int i, Vec3 f, double u, const Virial& w) const {
        if (!force.empty()) put(i, f);
        energy[i] = accumulate ? energy[i] + u : u;
        virial[i] = accumulate ? virial[i] + w : w;
    }
};

/// Which variant of a pair loop is compiled.
template <bool Uniform, bool Smooth, bool Observed>
struct PairFlavour {
    static constexpr bool uniform = Uniform, smooth = Smooth, observed = Observed;
};

/// Calls `loop` with the leanest flavour that serves. Five of the eight are compiled.
template <class Real, class Loop>
void with_flavour(const PairTable<Real>& table, const ForceOutput& out, const Loop& loop) {
    const bool simple = table.uniform && !table.smooth;
    if (out.observed()) {
        simple ? loop(PairFlavour<true, false, true>{}) : loop(PairFlavour<false, true, true>{});
    } else if (table.smooth) {
        loop(PairFlavour<false, true, false>{});
    } else {
        simple ? loop(PairFlavour<true, false, false>{}) : loop(PairFlavour<false, false, false>{});
    }
}

}  // namespace hx
