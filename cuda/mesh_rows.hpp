// The GPU's access to a particle-mesh grid. Charge is spread with integer atomics, so the sums do
// not depend on the order of the threads.
#pragma once

#include "primitives.hpp"

namespace hx::backend {

/// The number of kernel calls that share the work on one line of a mesh.
inline constexpr int line_team = 32;

/// Eight consecutive values along z. Those beyond the order of the spline have zero weight.
template <class Real>
struct MeshRow {
    using Cell = long long;

    Real v[8];

    /// The charge that a Cell holding 1 stands for. A Cell can hold 2^17 times `magnitude`, the
    /// largest charge.
    static double unit(double magnitude) { return std::ldexp(1.0, std::ilogb(magnitude) - 45); }

    HX_DEVICE static MeshRow load(const Real* from, int order = 8) {
        MeshRow row;
        HX_UNROLL for (int k = 0; k < 8; ++k) row.v[k] = k < order ? from[k] : 0;
        return row;
    }
    HX_DEVICE void add_to(Cell* cells, int order, Real inverse_unit) const {
        HX_UNROLL for (int k = 0; k < 7; ++k) {
            if (k < order)
                atomicAdd(reinterpret_cast<unsigned long long*>(cells + k),
                          std::llrint(v[k] * inverse_unit));
        }
    }
    HX_DEVICE Real operator[](int index) const {
        Real found = v[0];
        HX_UNROLL for (int k = 1; k < 7; ++k) found = k == index ? v[k] : found;
        return found;
    }
    HX_DEVICE MeshRow operator+(MeshRow b) const {
        HX_UNROLL for (int k = 0; k < 7; ++k) b.v[k] += v[k];
        return b;
    }
    HX_DEVICE MeshRow operator*(Real s) const {
        MeshRow row{};
        HX_UNROLL for (int k = 0; k < 7; ++k) row.v[k] = s * v[k];
        return row;
    }
    HX_DEVICE Real dot(const MeshRow& b) const {
        Real sum = 0;
        HX_UNROLL for (int k = 0; k < 7; ++k) sum += v[k] * b.v[k];
        return sum;
    }
};

template <class Work>
HX_DEVICE auto with_order(int order, const Work& work) {
    return work(order);
}

template <class Kernel>
void spread_each(int particles, int planes, const Kernel& kernel) {
    for_each(particles, [=] HX_KERNEL(int i) { kernel(i, i + 1, 0, planes); });
}

}  // namespace hx::backend
