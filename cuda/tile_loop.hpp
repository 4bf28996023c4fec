// The pair kernel for cheap formulas in dense systems. It computes each pair once, and sums forces
// with integer atomics, so that the result does not depend on the order in which warps run.
#pragma once

#include "base/pair_term.hpp"
#include "team.hpp"
#include "tile_list.hpp"

namespace hx::gpu {

/// A warp serves one cluster. Each lane takes one listed site at a time, through all the members.
/// Separations are in quanta, whose square is `unit2`, and `scale` turns forces into integers.
template <class Formula, class Flavour>
__global__ void __launch_bounds__(Tiles::block, 1)
    tile_forces(Gate gate, Tiles tiles, const ForcePoint<float>* points, const int* target,
                PairTable<float> table, float unit2, float scale, ForceSums sums) {
    constexpr int coefficients = int{truncation::count} + int{Formula::count};
    constexpr bool charged = (Formula::inputs & needs::charges) != 0;
    static_assert((Formula::inputs & needs::motion) == 0);
    const int cluster = Tiles::cluster();
    if (cluster >= tiles.clusters || gate.closed()) return;
    const int* member = tiles.member + std::ptrdiff_t{cluster} * Tiles::members;
    ForcePoint<float> mine[Tiles::members];
    float charge[Tiles::members], c[coefficients], force[3 * Tiles::members]{};
    HX_UNROLL for (int k = 0; k < Tiles::members; ++k) {
        mine[k] = read_only(points + member[k]);
        charge[k] = charged ? __ldg(table.charges + member[k]) : 0;
    }
    const auto load_coefficients = [&](int pair) {
        HX_UNROLL for (int n = 0; n < coefficients; ++n) {
            if (!Formula::one_range || n >= truncation::count) c[n] = __ldg(table.column(n) + pair);
        }
    };
    HX_UNROLL for (int n = 0; n < coefficients; ++n) c[n] = __ldg(table.column(n));

    const std::uint32_t* row = tiles.row(cluster);
#pragma unroll 1
    for (int e = Tiles::lane(), end = tiles.length[cluster]; e < end; e += 32) {
        const std::uint32_t entry = __ldg(row + e);
        const int slot = static_cast<int>(entry >> Tiles::members);
        const ForcePoint<float> other = read_only(points + slot);
        const float other_charge = charged ? __ldg(table.charges + slot) : 0;
        Vector3<float> reaction{};
        bool acts = false;
        HX_UNROLL for (int k = 0; k < Tiles::members; ++k) {
            if (!Flavour::uniform) load_coefficients(mine[k].type * table.types + other.type);
            const auto d = vector_cast<float>(vector_cast<int>(mine[k].r - other.r));
            const float r2 = dot(d, d) * unit2;
            const bool inside = (entry >> k & 1) != 0 && r2 < c[truncation::cutoff2];
            const PairInputs<float, float> in{charge[k] * other_charge, 0, 0, table.samples};
            const float force_over_r =
                truncated<Formula>(r2, c, in, Flavour::smooth && table.smooth).force_over_r;
            const Vector3<float> f = (inside ? force_over_r : 0) * d;
            HX_UNROLL for (int axis = 0; axis < 3; ++axis) force[3 * k + axis] += f[axis];
            reaction -= f;
            acts = acts || inside;
        }
        if (const int to = acts ? __ldg(target + slot) : -1; to >= 0)
            sums.add(to, scale * reaction);
    }

    Team(5).sum(force);
    Vector3<float> own{};
    HX_UNROLL for (int k = 0; k < Tiles::members; ++k) {
        if (Tiles::lane() == k) own = {force[3 * k], force[3 * k + 1], force[3 * k + 2]};
    }
    if (Tiles::lane() < Tiles::members) sums.add(member[Tiles::lane()], scale * own);
}

}  // namespace hx::gpu
