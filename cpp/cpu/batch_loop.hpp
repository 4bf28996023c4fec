// The pair loop in three stages: collect a batch of pairs that are in range, evaluate the formula
// on full registers, and scatter the results. Only the middle one is compiled for each formula.
#pragma once

#include "base/pair_term.hpp"
#include "cpu/cluster_list.hpp"
#include "cpu/simd_math.hpp"

namespace hx::cpu {

/// The inputs and results of a batch of pairs, as one array for each quantity. The arrays are
/// padded, because whole registers are written past `capacity`.
template <class Real>
struct PairBatch {
    static constexpr int capacity = 512;
    /// A formula is evaluated for up to this many registers at once, to hide its latency.
    static constexpr int registers = 2;
    template <class T>
    struct alignas(64) Column {
        T at[capacity + 32];
    };

    int count = 0;
    Column<Real> r2, charges, r_dot_v, noise;
    Column<hwy::MakeSigned<Real>> pair_of_types;
    Column<Real> energy, force_over_r, conservative_over_r;
};

/// A formula and its table. Its type is erased, so that one compiled loop serves them all.
template <class Real>
struct BatchFormula {
    PairTable<Real> table;
    unsigned inputs;
    void (*evaluate)(PairBatch<Real>&, const PairTable<Real>&);

    std::span<const Real> cutoffs2() const {
        return {table.column(truncation::cutoff2), table.column(truncation::cutoff2 + 1)};
    }
};

/// Evaluates a formula for every pair of a batch. Pairs beyond their own cutoff get zeros.
template <class Formula, class Real>
void evaluate_batch(PairBatch<Real>& batch, const PairTable<Real>& table) {
    constexpr int registers = Formula::cheap || sizeof(Real) == 8 ? 1 : PairBatch<Real>::registers;
    using P = Pack<Real, registers>;
    const Tag<Real> d;
    constexpr int coefficients = int{truncation::count} + int{Formula::count};
    static_assert(coefficients <= 32, "each needs a bit of PairTable::varying");
    const bool smooth = table.smooth;
    // The cutoff also tells which pairs of types do not interact.
    const std::uint32_t varying = table.uniform ? 0 : table.varying | 1U << truncation::cutoff2;
    P c[coefficients];
    HX_UNROLL for (int n = 0; n < coefficients; ++n) c[n] = P(table.column(n)[table.typical_pair]);
    for (int k = 0, count = batch.count; k < count; k += registers * lanes<Real>) {
        HX_UNROLL for (int n = 0; n < coefficients; ++n) {
            if ((varying >> n & 1) == 0) continue;
            HX_UNROLL for (int r = 0; r < registers; ++r) {
                const auto* pair = batch.pair_of_types.at + (k + r * lanes<Real>);
                c[n].v[r] = look_up(table.column(n), table.types * table.types,
                                    hn::Load(Tag<hwy::MakeSigned<Real>>{}, pair));
            }
        }
        const auto load = [&](const auto& column) {
            P values;
            HX_UNROLL for (int r = 0; r < registers; ++r) values.v[r] =
                hn::Load(d, column.at + (k + r * lanes<Real>));
            return values;
        };
        const P r2 = load(batch.r2);
        const PairTerm<P> term =
            truncated<Formula>(r2, c,
                               PairInputs<P, Real>{load(batch.charges), load(batch.r_dot_v),
                                                   load(batch.noise), table.samples},
                               smooth);
        const auto store = [&](P value, auto& column) {
            const P inside = zero_unless(r2 < c[truncation::cutoff2], value);
            HX_UNROLL for (int r = 0; r < registers; ++r)
                hn::Store(inside.v[r], d, column.at + (k + r * lanes<Real>));
        };
        store(term.energy, batch.energy);
        if constexpr ((Formula::inputs & needs::motion) != 0) {
            store(term.force_over_r, batch.conservative_over_r);
            store(term.force_over_r + term.thermal_over_r, batch.force_over_r);
        } else {
            store(term.force_over_r, batch.force_over_r);
        }
    }
}

/// Sums the formulas over the pairs of the first, which alone may need their motion. Returns the
/// virial if `out` asks only for its total, and must then not be observed.
template <class Real>
Virial sum_in_batches(const ClusterList& list, std::span<const BatchFormula<Real>> formulas,
                      const ForceOutput& out);

}  // namespace hx::cpu
