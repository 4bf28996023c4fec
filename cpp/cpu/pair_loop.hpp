// The CPU has two pair loops. Whole tiles suit a cheap formula in a dense neighbourhood; in all
// other cases most of their lanes would be wasted, and the pairs in range are compacted first.
#pragma once

#include "cpu/pair_jobs.hpp"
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

template <class Formula, class Real>
Virial sum_by_flavour(const cpu::ClusterList& list, const PairTable<Real>& table,
                      const ForceOutput& out) {
    Virial total{};
    with_flavour<Formula>(table, out, [&]<class Flavour>(Flavour) {
        total = sum_by_leanest_form<Formula, Real, Flavour>(list, table, out);
    });
    return total;
}

/// Sums a formula over the neighbours of every owned particle, of which there must be one.
template <class Formula, class Real>
void pair_loop(const PairList& pairs, const PairTable<Real>& table, const ForceOutput& out,
               Autotuner*) {
    cpu::PairJob<Real> job{
        {table, Formula::inputs, cpu::evaluate_batch<Formula, Real>}, nullptr, out};
    if constexpr (Formula::cheap) job.in_tiles = sum_by_flavour<Formula, Real>;
    cpu::submit(static_cast<const cpu::ClusterList&>(pairs), job);
}

}  // namespace hx::backend
