// Chooses the loop for each pair force, and lets forces on one list share a pass.
#pragma once

#include "cpu/batch_loop.hpp"

namespace hx::cpu {

/// A call of the pair loop, with the formula's type erased.
template <class Real>
struct PairJob {
    BatchFormula<Real> formula;
    /// The tile loop, or null unless the formula is cheap. It returns what `sum_in_batches` does.
    Virial (*in_tiles)(const ClusterList&, const PairTable<Real>&, const ForceOutput&);
    ForceOutput out;
};

/// Does the job now or, within ClusterList::share_passes, at the end of that.
template <class Real>
void submit(const ClusterList& list, const PairJob<Real>& job);

}  // namespace hx::cpu
