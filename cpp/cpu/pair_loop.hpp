// The CPU has two pair loops. Whole tiles suit a cheap formula in a dense neighbourhood; in all
// other cases most of their lanes would be wasted, and the pairs in range are compacted first.
#pragma once

#include "cpu/batch_loop.hpp"
#include "cpu/tile_loop.hpp"

namespace hx::backend {

/// Runs the tile loop, on a form of the formula without the terms that are not in use if it has
/// one.
template <class Formula, class Real, class Flavour>
Virial sum_by_leanest_form(const cpu::ClusterList& list, const PairTable<Real>& table,
                           const ForceOutput& out) {
    if constexpr (requires { typename Formula::OnlyCharged; } && sizeof(Real) == 4 &&
                  !Flavour::observed) {
        if (table.types <= cpu::most_types_in_rows) {
            Virial total{};
            Formula::specialize(table.samples, [&]<class Form>() {
                total = cpu::sum_in_tiles<Form, Real, Flavour, true>(list, table, out);
            });
            return total;
        }
    }
    return cpu::sum_in_tiles<Formula, Real, Flavour>(list, table, out);
}

/// Sums a formula by the loop that suits it. If `out` asks only for the total virial, it must not
/// be observed, and that total is returned.
template <class Formula, class Real>
Virial sum_pairs(const cpu::ClusterList& list, const PairTable<Real>& table,
                 const ForceOutput& out) {
    if constexpr (Formula::cheap) {
        if (list.precision() != Precision::fixed && list.dense(std::sqrt(table.longest_cutoff2))) {
            Virial total{};
            with_flavour<Formula>(table, out, [&]<class Flavour>(Flavour) {
                total = sum_by_leanest_form<Formula, Real, Flavour>(list, table, out);
            });
            return total;
        }
    }
    return cpu::sum_in_batches(list, table, out,
                               {Formula::inputs, cpu::evaluate_batch<Formula, Real>});
}

/// Sums a formula over the neighbours of every owned particle, of which there must be one.
template <class Formula, class Real>
void pair_loop(const PairList& pairs, const PairTable<Real>& table, const ForceOutput& out,
               Autotuner*) {
    ForceOutput wanted = out;
    wanted.only_total_virial = out.only_total_virial && !out.force.empty();
    wanted.observing = out.observing && !wanted.only_total_virial;
    const Virial total =
        sum_pairs<Formula>(static_cast<const cpu::ClusterList&>(pairs), table, wanted);
    if (!wanted.only_total_virial) return;
    if (!out.accumulate) {
        zero(out.energy.data, out.energy.size * sizeof(double));
        zero(out.virial.data, out.virial.size * sizeof(Virial));
    }
    out.virial[0] = out.virial[0] + total;
}

}  // namespace hx::backend
