// Passes over the owned particles that give each one lane: a SIMD register's worth at a time on
// the CPU, and one on the GPU.
#pragma once

#include "state/stretches.hpp"
#include "state/sums.hpp"

namespace hx {

/// A few particles, one in each lane. If there are too few, the idle lanes repeat the last one. So
/// they cannot divide by zero or the like, and they store what that one does. They are not summed.
struct ParticleRun {
    using L = backend::Lanes<double>;
    using T = L::T;
    /// Runs are made from this many consecutive particles, so that a sparse group fills them too.
    static constexpr int stretch = L::width == 1 ? 1 : 128;

    const int* index;  // by lane, and rising
    int busy;          // the lanes that are not idle
    bool consecutive;
    const T* noise;  // what the pass has drawn for these particles

    HX_DEVICE Vector3<T> noise_from(int k) const { return {noise[k], noise[k + 1], noise[k + 2]}; }

    /// Calls visit(run) for the members among the particles [begin, end), which are one stretch.
    /// First draw(run, numbers) gives each run its Draw::count random numbers. That is a long chain
    /// of dependent operations, and a loop of its own lets a processor overlap several.
    template <class Draw, class Visit>
    HX_DEVICE static void visit_all(Selection members, int begin, int end, const Draw& draw,
                                    const Visit& visit) {
        if constexpr (L::width == 1) {
            if (!members.contains(begin)) return;
            T numbers[Draw::count + 1];
            const ParticleRun run{&begin, 1, true, numbers};
            draw(run, numbers);
            visit(run);
        } else {
            int index[stretch + L::width], count = 0;
            if (members.bit == 0) {
                for (; count < end - begin; ++count) index[count] = begin + count;
            } else {
                for (int i = begin; i < end; ++i) {
                    index[count] = i;
                    count += members.contains(i) ? 1 : 0;
                }
            }
            for (int k = count; k % L::width != 0; ++k) index[k] = index[k - 1];
            T numbers[stretch / L::width * Draw::count + 1];
            const auto run_from = [&](int k) {
                const int busy = count - k < L::width ? count - k : L::width;
                const bool gapless = index[k + L::width - 1] - index[k] == L::width - 1;
                return ParticleRun{index + k, busy, busy == L::width && gapless,
                                   numbers + k / L::width * Draw::count};
            };
            for (int k = 0; Draw::count > 0 && k < count; k += L::width)
                draw(run_from(k), numbers + k / L::width * Draw::count);
            for (int k = 0; k < count; k += L::width) visit(run_from(k));
        }
    }

    /// Calls visit(lane) for the busy lanes.
    template <class Visit>
    HX_DEVICE void for_each(const Visit& visit) const {
        for (int lane = 0; lane < (L::width == 1 ? 1 : busy); ++lane) visit(lane);
    }

    /// Each lane takes table[stride * row + column], where `rows` has the row by particle.
    template <class Value>
    HX_DEVICE auto look_up(Span<const Value> table, Span<const int> rows, int stride = 1,
                           int column = 0) const {
        if (table.size == static_cast<std::size_t>(stride)) return L::broadcast(table[column]);
        int at[L::width];
        HX_UNROLL for (int lane = 0; lane < L::width; ++lane) at[lane] = stride * rows[index[lane]];
        return L::gather(table.data + column, at);
    }
};

// These overloads let one function template take either a particle's index or a ParticleRun.

template <class Value>
HX_DEVICE std::remove_const_t<Value> read(Span<Value> values, int i) {
    return values[i];
}
template <class Value>
HX_DEVICE auto read(Span<Value> values, ParticleRun run) {
    using L = ParticleRun::L;
    return run.consecutive ? L::load_elements(&values[run.index[0]])
                           : L::gather(values.data, run.index);
}

template <class Value>
HX_DEVICE void write(Span<Value> values, int i, const Value& value) {
    values[i] = value;
}
template <class Value, class Lanewise>
HX_DEVICE void write(Span<Value> values, ParticleRun run, const Lanewise& lanes) {
    using L = ParticleRun::L;
    run.consecutive ? L::store_elements(lanes, &values[run.index[0]])
                    : L::scatter(lanes, values.data, run.index);
}

struct NoNoise {
    static constexpr int count = 0;

    HX_DEVICE void operator()(ParticleRun, ParticleRun::T*) const {}
};

/// Two maxima and some sums, like Totals, kept for each lane.
template <int N = 1>
struct RunTotals {
    ParticleRun::T largest[2], sum[N];
};

template <int N, class Sum, class Kernel, class Draw>
struct TotalOfStretch {
    using L = ParticleRun::L;
    using T = L::T;

    Selection members;
    int owned;
    Kernel kernel;
    Draw draw;

    HX_DEVICE Totals<N, Sum> operator()(int begin) const {
        Totals<N, Sum> totals{};
        RunTotals<N> so_far{};
        const int end = owned - begin < ParticleRun::stretch ? owned : begin + ParticleRun::stretch;
        ParticleRun::visit_all(members, begin, end, draw, [&](ParticleRun run) {
            const RunTotals<N> lanes = kernel(run);
            HX_UNROLL for (int k = 0; k < 2; ++k) so_far.largest[k] =
                where(lanes.largest[k] < so_far.largest[k], so_far.largest[k], lanes.largest[k]);
            HX_UNROLL for (int n = 0; n < N; ++n) {
                if (std::is_same_v<Sum, double> && run.busy == L::width) {
                    so_far.sum[n] = so_far.sum[n] + lanes.sum[n];
                    continue;
                }
                double terms[L::width];
                L::store(lanes.sum[n], terms);
                run.for_each([&](int lane) { totals.sum[n] = totals.sum[n] + term(terms[lane]); });
            }
        });
        HX_UNROLL for (int k = 0; k < 2; ++k) totals.largest[k] = L::largest(so_far.largest[k]);
        if constexpr (std::is_same_v<Sum, double>) {
            HX_UNROLL for (int n = 0; n < N; ++n) totals.sum[n] += L::sum(so_far.sum[n]);
        }
        return totals;
    }

    HX_DEVICE static Sum term(double x) {
        if constexpr (std::is_same_v<Sum, double>) {
            return x;
        } else {
            return ExactSum::of(x);
        }
    }
};

/// Merges the RunTotals<N> of kernel(run) over a group's particles on this rank, and calls
/// finish(totals) on the device. The sums are of type double or ExactSum.
template <class Sum, int N = 1, class Kernel, class Finish, class Draw = NoNoise>
void reduce_runs(const State& state, Selection members, const Kernel& kernel, const Finish& finish,
                 const Draw& draw = {}) {
    const int n = state.particles.owned();
    backend::reduce_then<Totals<N, Sum>, ParticleRun::stretch>(
        n, TotalOfStretch<N, Sum, Kernel, Draw>{members, n, kernel, draw}, finish);
}

/// The same, with exact sums in fixed precision, as `total_here` has.
template <int N = 1, class Kernel, class Finish, class Draw = NoNoise>
void total_of_runs(const State& state, Selection members, const Kernel& kernel,
                   const Finish& finish, const Draw& draw = {}) {
    state.precision == Precision::fixed
        ? reduce_runs<ExactSum, N>(state, members, kernel, finish, draw)
        : reduce_runs<double, N>(state, members, kernel, finish, draw);
}

template <class Kernel, class Draw>
struct VisitStretch {
    Selection members;
    Kernel kernel;
    Draw draw;

    HX_DEVICE void operator()(int begin, int end) const {
        ParticleRun::visit_all(members, begin, end, draw, kernel);
    }
};

template <class Kernel, class Draw = NoNoise>
void for_each_run(const State& state, Selection members, const Kernel& kernel,
                  const Draw& draw = {}) {
    for_each_stretch<ParticleRun::stretch>(state.particles.owned(),
                                           VisitStretch<Kernel, Draw>{members, kernel, draw});
}

}  // namespace hx
