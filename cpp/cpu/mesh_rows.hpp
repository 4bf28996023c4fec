// The CPU's access to a particle-mesh grid. A particle's mesh points along z form one SIMD vector,
// and each thread spreads charge onto planes of its own, so no atomics are needed.
#pragma once

#include <cstring>

#include "cpu/primitives.hpp"

namespace hx::backend {

/// The number of kernel calls that share the work on one line of a mesh.
inline constexpr int line_team = 1;
/// A vector cannot wrap around, so each line of a mesh is followed by this many more points.
inline constexpr int line_overhang = 7;
/// The number of particles in a call of the kernels that spread and interpolate.
inline constexpr int stencil_batch = 32;

/// Eight consecutive values along z. Those beyond the order of the spline have zero weight.
template <class Real>
struct MeshRow {
    using Cell = Real;  // what is spread into
    using Vector [[gnu::vector_size(8 * sizeof(Real))]] = Real;

    Vector v;

    /// The charge that a Cell holding 1 stands for, given the largest charge `magnitude`.
    static double unit(double /*magnitude*/) { return 1; }

    /// Where in a line of `length` points the caller's part of a row from `corner` on is.
    HX_INLINE static int offset(int corner, int /*length*/) { return corner; }
    /// Whether the caller is the first of those that share a row.
    HX_INLINE static bool leads() { return true; }

    /// Loads mesh points once. The compiler would repeat the load for each use, and half of these
    /// loads straddle two cache lines.
    HX_INLINE static MeshRow load(const Real* from, int /*order*/) {
        using Unaligned [[gnu::vector_size(8 * sizeof(Real)), gnu::aligned(sizeof(Real))]] = Real;
        return {*reinterpret_cast<const volatile Unaligned*>(from)};
    }
    HX_INLINE static MeshRow load(const Real* from) {
        MeshRow row;
        std::memcpy(&row.v, from, sizeof row.v);
        return row;
    }
    HX_INLINE void add_to(Cell* cells, int /*order*/, Real /*inverse_unit*/) const {
        const Vector sum = load(cells).v + v;
        std::memcpy(cells, &sum, sizeof sum);
    }
    HX_INLINE Real operator[](int k) const { return v[k & 7]; }
    HX_INLINE MeshRow operator+(const MeshRow& b) const { return {v + b.v}; }
    HX_INLINE MeshRow operator*(Real s) const { return {v * s}; }
    HX_INLINE Real dot(const MeshRow& b) const {
        const Vector p = v * b.v;
        const auto half =
            __builtin_shufflevector(p, p, 0, 1, 2, 3) + __builtin_shufflevector(p, p, 4, 5, 6, 7);
        const auto quarter = half + __builtin_shufflevector(half, half, 2, 3, 2, 3);
        return quarter[0] + quarter[1];
    }
};

/// Calls work(order). The usual orders are constants there, so that its loops are unrolled.
template <class Work>
HX_INLINE auto with_order(int order, const Work& work) {
    return order == 5 ? work(5) : order == 4 ? work(4) : order == 6 ? work(6) : work(order);
}

/// Divides the planes into a range [low, high) for each thread, and calls kernel(begin, end, low,
/// high) for every batch of particles and range. The kernel must write only within its range.
template <class Kernel>
void spread_each(int particles, int planes, const Kernel& kernel) {
    const int shares = std::min(cpu::threads(), planes);
    cpu::for_even_tasks(shares, [&](int share) __attribute__((flatten)) {
        const Kernel local = kernel;
        const int low = planes * share / shares, high = planes * (share + 1) / shares;
        for (int i = 0; i < particles; i += stencil_batch)
            local(i, std::min(i + stencil_batch, particles), low, high);
    });
}

/// Calls kernel(begin, end) for every batch of particles.
template <class Kernel>
void interpolate_each(int particles, const Kernel& kernel) {
    cpu::for_even_parts(particles, stencil_batch, [&](int begin, int end) __attribute__((flatten)) {
        const Kernel local = kernel;
        for (int i = begin; i < end; i += stencil_batch) local(i, std::min(i + stencil_batch, end));
    });
}

}  // namespace hx::backend
