#include "cpu/pair_jobs.hpp"

#include <numeric>

namespace hx::cpu {
namespace {

/// Where jobs wait, while this thread is within `share_passes`.
template <class Real>
thread_local std::vector<PairJob<Real>>* waiting = nullptr;

template <class Real>
bool suits_tiles(const ClusterList& list, const PairJob<Real>& job) {
    return job.in_tiles != nullptr && list.precision() != Precision::fixed &&
           list.dense(std::sqrt(job.formula.table.longest_cutoff2));
}

/// A measure of how many pairs a formula has, for a mixture of all types in equal parts.
template <class Real>
double volume_of(const BatchFormula<Real>& formula) {
    const std::span<const Real> cutoffs2 = formula.cutoffs2();
    return std::accumulate(cutoffs2.begin(), cutoffs2.end(), 0.0,
                           [](double sum, double c) { return sum + c * std::sqrt(c); });
}

/// Whether a pass over the pairs of `leader` should serve `other` too. It must have all of the
/// other's pairs, and not so many more that evaluating those costs what a pass would.
template <class Real>
bool serves(const BatchFormula<Real>& leader, const BatchFormula<Real>& other) {
    return (other.inputs & needs::motion) == 0 &&
           std::ranges::equal(other.cutoffs2(), leader.cutoffs2(), std::less_equal{}) &&
           volume_of(other) > 0.25 * volume_of(leader);
}

/// Calls loop(output), which returns the total virial if only that is wanted.
template <class Loop>
void run_pass(const ForceOutput& out, const Loop& loop) {
    ForceOutput wanted = out;
    wanted.only_total_virial = out.only_total_virial && !out.force.empty();
    wanted.observing = out.observing && !wanted.only_total_virial;
    const Virial total = loop(wanted);
    if (!wanted.only_total_virial) return;
    if (!out.accumulate) {
        backend::zero(out.energy.data, out.energy.size * sizeof(double));
        backend::zero(out.virial.data, out.virial.size * sizeof(Virial));
    }
    out.virial[0] = out.virial[0] + total;
}

/// Tiles cost less than the batch loop's stages, but more than joining a pass that is made anyway.
template <class Real>
void run_jobs(const ClusterList& list, std::vector<PairJob<Real>> jobs) {
    if (jobs.empty()) return;
    ForceOutput out = jobs[0].out;
    // Those that can lead come first, and among them the one that is likeliest to serve others.
    if (jobs.size() > 1) {
        std::ranges::stable_sort(jobs, std::greater{}, [&](const PairJob<Real>& job) {
            return std::tuple(!suits_tiles(list, job), volume_of(job.formula), job.formula.inputs);
        });
    }
    for (; !jobs.empty(); out.accumulate = true) {
        const PairJob<Real> leader = jobs[0];
        jobs.erase(jobs.begin());
        if (suits_tiles(list, leader)) {
            run_pass(out, [&](const ForceOutput& to) {
                return leader.in_tiles(list, leader.formula.table, to);
            });
            continue;
        }
        std::vector<BatchFormula<Real>> formulas{leader.formula};
        std::erase_if(jobs, [&](const PairJob<Real>& job) {
            const bool joins = serves(leader.formula, job.formula);
            if (joins) formulas.push_back(job.formula);
            return joins;
        });
        run_pass(out,
                 [&](const ForceOutput& to) { return sum_in_batches<Real>(list, formulas, to); });
    }
}

template <class Real>
void collect_and_run(const ClusterList& list, const std::function<void()>& loops) {
    std::vector<PairJob<Real>> jobs;
    auto* const outer = std::exchange(waiting<Real>, &jobs);
    try {
        loops();
    } catch (...) {
        waiting<Real> = outer;
        throw;
    }
    waiting<Real> = outer;
    run_jobs(list, std::move(jobs));
}

}  // namespace

template <class Real>
void submit(const ClusterList& list, const PairJob<Real>& job) {
    if (waiting<Real> != nullptr) return waiting<Real>->push_back(job);
    run_jobs<Real>(list, {job});
}

template void submit(const ClusterList&, const PairJob<float>&);
template void submit(const ClusterList&, const PairJob<double>&);

void ClusterList::share_passes(const std::function<void()>& loops) const {
    precision() == Precision::double_ ? collect_and_run<double>(*this, loops)
                                      : collect_and_run<float>(*this, loops);
}

}  // namespace hx::cpu
