// The threads that share one particle's row of neighbours, so that a small system fills the card.
// cpp/cpu/row_team.hpp documents the interface.
#pragma once

#include "lanes.hpp"

namespace hx::gpu {

/// A table of this many bytes leaves room for three blocks on any card.
inline constexpr int shared_bytes = 20 * 1024;

/// As `for_each`, but the kernel gets the table too, in shared memory.
template <int Team, class Entry, class Kernel>
__global__ void __launch_bounds__(block_size, 1)
    for_each_with_table(Gate gate, int n, Span<const Entry> table, Kernel kernel) {
    __shared__ Entry copy[shared_bytes / sizeof(Entry)];
    if (gate.closed()) return;
    const bool fits = table.size * sizeof(Entry) <= shared_bytes;
    for (unsigned k = threadIdx.x; fits && k < table.size; k += block_size)
        copy[k] = read_only(table.data + k);
    __syncthreads();
    const unsigned i = blockIdx.x * (block_size / Team) + threadIdx.x / Team;
    if (i < static_cast<unsigned>(n)) kernel(static_cast<int>(i), fits ? copy : table.data);
}

}  // namespace hx::gpu

namespace hx::backend {

/// Doubles have no teams. They serve fixed precision too, whose sums must not depend on where in a
/// row the neighbours out of range are.
template <class Real>
struct RowTeam {
    static constexpr int size = sizeof(Real) == 4 ? 4 : 1;

    HX_DEVICE static int member() { return static_cast<int>(threadIdx.x % size); }
    HX_DEVICE static void add_up(Real& sum) {
        HX_UNROLL for (int step = size / 2; step > 0; step /= 2) sum +=
            __shfl_xor_sync(lanes(size), sum, step);
    }
    HX_DEVICE static void meet(int members = size) {
        if (size > 1) __syncwarp(lanes(members));
    }

    struct Skew {
        Real words[32 / size];
    };

    // Only for teams of several.

    /// A bit for each member.
    HX_DEVICE static unsigned votes(bool yes) {
        return __ballot_sync(lanes(size), yes) >> (threadIdx.x % 32 - member());
    }
    /// Scratch memory of the caller's bundle that is quick, but has room for only a few records.
    template <class Record>
    static constexpr int quick_records = 17 * 1024 / sizeof(Record);
    template <class Record>
    HX_DEVICE static std::byte* quick_memory() {
        constexpr int threads = size * Lanes<Real>::bundle;
        __shared__ Real memory[gpu::block_size / threads]
                              [quick_records<Record> * sizeof(Record) / sizeof(Real)];
        return reinterpret_cast<std::byte*>(memory[threadIdx.x / threads]);
    }

    template <class Kernel>
    static void for_each(int particles, const Kernel& kernel) {
        for_each_team<size>(particles, kernel);
    }
    template <class Kernel>
    static void for_each(int particles, Span<const Quad<Real>> table, const Kernel& kernel) {
        if (particles <= 0) return;
        gpu::launch(gpu::for_each_with_table<size, Quad<Real>, Kernel>,
                    gpu::blocks_for(particles, gpu::block_size / size), gpu::block_size, particles,
                    table, kernel);
    }

  private:
    HX_DEVICE static unsigned lanes(int members) {
        return ((1U << members) - 1) << (threadIdx.x % 32 - member());
    }
};

}  // namespace hx::backend
