// The CPU has two pair loops. Whole tiles suit a cheap formula in a dense neighbourhood; in all
// other cases most of their lanes would be wasted, and the pairs in range are compacted first.
#pragma once

#include "cpu/batch_loop.hpp"
#include "cpu/tile_loop.hpp"

namespace hx::backend {

/// Sums a formula over the neighbours of every owned particle.
template <class Formula, class Real>
void pair_loop(const PairList& pairs, const PairTable<Real>& table, const ForceOutput& out,
               Autotuner*) {
    const auto& list = static_cast<const cpu::ClusterList&>(pairs);
    if constexpr (Formula::cheap) {
        if (list.dense() && list.precision() != Precision::fixed) {
            const cpu::PrunedRows& rows = list.pruned<Real>(std::sqrt(table.longest_cutoff2));
            return with_flavour<Formula>(table, out, [&]<class Flavour>(Flavour) {
                cpu::for_even_tasks(list.shares(), [&](int share) {
                    cpu::RowKernel<Formula, Real, Flavour>(list, table, out).run(list, rows, share);
                });
            });
        }
    }
    cpu::sum_in_batches(list, table, out, {Formula::inputs, cpu::evaluate_batch<Formula, Real>});
}

}  // namespace hx::backend
