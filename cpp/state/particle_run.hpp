// Passes over the owned particles that give each one lane: a SIMD register's worth at a time on
// the CPU, and one on the GPU.
#pragma once

#include "base/bits.hpp"
#include "lanes.hpp"
#include "state/sums.hpp"

namespace hx {

/// A few consecutive particles, one in each lane. A lane is idle if its particle is not in the
/// group. It then reads a busy lane's values, so that it cannot divide by zero or the like, and its
/// results are neither stored nor summed.
struct ParticleRun {
    using L = backend::Lanes<double>;
    using T = L::T;
    static constexpr unsigned all = (1U << L::width) - 1;

    int first;
    unsigned busy;  // a bit for each lane

    HX_DEVICE static ParticleRun of(Selection members, int first, int owned) {
        unsigned busy = owned - first < L::width ? (1U << (owned - first)) - 1 : all;
        for (int lane = 0; members.bit != 0 && lane < L::width; ++lane) {
            if ((busy >> lane & 1) != 0 && !members.contains(first + lane)) busy ^= 1U << lane;
        }
        return {first, busy};
    }

    /// Visits the busy lanes.
    template <class Visit>
    HX_DEVICE void for_each(const Visit& visit) const {
        for (unsigned left = busy; left != 0; left &= left - 1)
            visit(L::width == 1 ? 0 : lowest_bit(left));
    }

    HX_DEVICE bool whole() const { return L::width == 1 || busy == all; }

    /// The lanes' values side by side: where they lie, or else copied to `spare`.
    template <class Value>
    HX_DEVICE const Value* row(const Value* values, Value* spare) const {
        if (whole()) return values + first;
        for (int lane = 0; lane < L::width; ++lane)
            spare[lane] = values[first + ((busy >> lane & 1) != 0 ? lane : lowest_bit(busy))];
        return spare;
    }

    HX_DEVICE T look_up(Span<const double> table, Span<const int> index) const {
        int spare[L::width];
        return table.size == 1 ? T(table[0]) : L::gather(table.data, row(index.data, spare));
    }
};

// These overloads let one function template take either a particle's index or a ParticleRun.

template <class Value>
HX_DEVICE std::remove_const_t<Value> read(Span<Value> values, int i) {
    return values[i];
}
template <class Value>
HX_DEVICE auto read(Span<Value> values, ParticleRun run) {
    std::remove_const_t<Value> spare[ParticleRun::L::width];
    return ParticleRun::L::load(run.row(values.data, spare));
}

template <class Value>
HX_DEVICE void write(Span<Value> values, int i, const Value& value) {
    values[i] = value;
}
template <class Value, class Lanewise>
HX_DEVICE void write(Span<Value> values, ParticleRun run, const Lanewise& lanes) {
    if (run.whole()) return ParticleRun::L::store(lanes, &values[run.first]);
    Value spare[ParticleRun::L::width];
    ParticleRun::L::store(lanes, spare);
    run.for_each([&](int lane) { values[run.first + lane] = spare[lane]; });
}

/// One sum and two maxima, like Totals<1>, kept for each lane.
struct RunTotals {
    ParticleRun::T largest[2], sum;
};

template <class Sum, class Kernel>
struct TotalOfRun {
    using L = ParticleRun::L;

    Selection members;
    int owned;
    Kernel kernel;

    HX_DEVICE Totals<1, Sum> operator()(int first) const {
        const ParticleRun run = ParticleRun::of(members, first, owned);
        if (run.busy == 0) return {};
        const RunTotals lanes = kernel(run);
        Totals<1, Sum> totals{{L::largest(lanes.largest[0]), L::largest(lanes.largest[1])}, {}};
        double terms[L::width];
        L::store(lanes.sum, terms);
        if constexpr (std::is_same_v<Sum, ExactSum>) {
            run.for_each([&](int k) { totals.sum[0] = totals.sum[0] + ExactSum::of(terms[k]); });
        } else if (run.whole()) {
            totals.sum[0] = L::sum(lanes.sum);
        } else {
            run.for_each([&](int k) { totals.sum[0] += terms[k]; });
        }
        return totals;
    }
};

/// Merges kernel(run) over a group's particles on this rank, with sums of type double or ExactSum.
template <class Sum, class Kernel>
Totals<1, Sum> reduce_runs(const State& state, Selection members, const Kernel& kernel) {
    const int n = state.particles.owned();
    return backend::reduce<Totals<1, Sum>, ParticleRun::L::width>(
        n, TotalOfRun<Sum, Kernel>{members, n, kernel});
}

/// The same, with exact sums in fixed precision, as `total_here` has.
template <class Kernel>
Totals<1, ExactSum> total_of_runs(const State& state, Selection members, const Kernel& kernel) {
    return state.precision == Precision::fixed
               ? reduce_runs<ExactSum>(state, members, kernel)
               : made_exact(reduce_runs<double>(state, members, kernel));
}

template <class Kernel>
struct VisitRun {
    Selection members;
    int owned;
    Kernel kernel;

    HX_DEVICE void operator()(int first) const {
        if (const auto run = ParticleRun::of(members, first, owned); run.busy != 0) kernel(run);
    }
};

template <class Kernel>
void for_each_run(const State& state, Selection members, const Kernel& kernel) {
    const int n = state.particles.owned();
    backend::for_each_lane<double>(n, VisitRun<Kernel>{members, n, kernel});
}

}  // namespace hx
