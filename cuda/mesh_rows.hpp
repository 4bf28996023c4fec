// The GPU's access to a particle-mesh grid. A team of eight threads serves a particle, each with
// one of its mesh points along z, so that neighbouring threads touch neighbouring memory. Charge is
// spread with integer atomics, so the sums do not depend on the order of the threads.
// cpp/cpu/mesh_rows.hpp documents the interface.
#pragma once

#include "primitives.hpp"

namespace hx::backend {

inline constexpr int line_team = 32, line_overhang = 0, stencil_batch = 1;

/// The calling thread's one of eight consecutive values along z.
template <class Real>
struct MeshRow {
    using Cell = long long;
    static constexpr int team = 8;

    Real v;

    /// A Cell can hold 2^17 times `magnitude`, the largest charge.
    static double unit(double magnitude) { return std::ldexp(1.0, std::ilogb(magnitude) - 45); }

    HX_DEVICE static int member() { return static_cast<int>(threadIdx.x % team); }
    HX_DEVICE static unsigned lanes() { return 0xFFU << (threadIdx.x % 32 - member()); }
    HX_DEVICE static bool leads() { return member() == 0; }
    HX_DEVICE static int offset(int corner, int length) {
        int z = corner + member();
        while (z >= length) z -= length;
        return z;
    }

    HX_DEVICE static MeshRow load(const Real* from, int order) {
        return {member() < order ? *from : 0};
    }
    HX_DEVICE static MeshRow load(const Real* from) { return {from[member()]}; }
    HX_DEVICE void add_to(Cell* cell, int order, Real inverse_unit) const {
        if (member() < order)
            atomicAdd(reinterpret_cast<unsigned long long*>(cell), std::llrint(v * inverse_unit));
    }
    HX_DEVICE Real operator[](int k) const { return __shfl_sync(lanes(), v, k, team); }
    HX_DEVICE MeshRow operator+(MeshRow b) const { return {v + b.v}; }
    HX_DEVICE MeshRow operator*(Real s) const { return {v * s}; }
    HX_DEVICE Real dot(MeshRow b) const {
        Real sum = v * b.v;
        HX_UNROLL for (int step = team / 2; step > 0; step /= 2) sum +=
            __shfl_xor_sync(lanes(), sum, step);
        return sum;
    }
};

template <class Work>
HX_DEVICE auto with_order(int order, const Work& work) {
    return work(order);
}

template <class Kernel>
void spread_each(int particles, int planes, const Kernel& kernel) {
    for_each_team<MeshRow<float>::team>(particles,
                                        [=] HX_KERNEL(int i) { kernel(i, i + 1, 0, planes); });
}

template <class Kernel>
void interpolate_each(int particles, const Kernel& kernel) {
    for_each_team<MeshRow<float>::team>(particles, [=] HX_KERNEL(int i) { kernel(i, i + 1); });
}

}  // namespace hx::backend
