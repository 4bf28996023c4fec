// The pair kernel for cheap formulas in dense systems. It computes each pair once, and sums forces
// with integer atomics, so that the result does not depend on the order in which warps run.
#pragma once

#include "base/pair_term.hpp"
#include "team.hpp"
#include "tile_list.hpp"

namespace hx::gpu {

/// A warp serves one cluster. Each lane takes one listed site at a time, through all the members.
/// Separations are in quanta, whose square is `unit2`, and `scale` turns forces into integers.
/// All that it can observe is the total virial.
template <class Formula, class Flavour>
__global__ void __launch_bounds__(Tiles::block, 1)
    tile_forces(Gate gate, Tiles tiles, const ForcePoint<float>* points, const Site* sites,
                const int* target, PairTable<float> table, float unit2, float scale, ForceSums sums,
                Portion portion) {
    constexpr int coefficients = int{truncation::count} + int{Formula::count};
    constexpr bool charged = (Formula::inputs & needs::charges) != 0;
    static_assert((Formula::inputs & needs::motion) == 0);
    const int cluster = Tiles::cluster();
    if (cluster >= tiles.clusters || gate.closed()) return;
    const int* member = tiles.member + std::ptrdiff_t{cluster} * Tiles::members;
    if (portion.at_border != nullptr) {
        const int i = sites[member[Tiles::lane() % Tiles::members]].particle;
        if ((__ballot_sync(~0U, portion.at_border[i] != 0) == 0) != portion.interior) return;
    }
    ForcePoint<float> mine[Tiles::members];
    float charge[Tiles::members], c[coefficients], force[3 * Tiles::members]{};
    HX_UNROLL for (int k = 0; k < Tiles::members; ++k) {
        mine[k] = read_only(points + member[k]);
        charge[k] = charged ? __ldg(table.charges + member[k]) : 0;
    }
    HX_UNROLL for (int n = 0; n < coefficients; ++n) c[n] = __ldg(table.column(n));

    // Each pair looks up its coefficients, so the members' rows of the table are copied to shared
    // memory if they fit. A member's `type` becomes the start of its row.
    constexpr int first_varying = Formula::one_range ? int{truncation::count} : 0, room = 1024;
    const float* varying = table.column(first_varying);
    int stride = table.types * table.types;
    if constexpr (!Flavour::uniform) {
        __shared__ float copies[Tiles::block / 32][room];
        const bool fits = Tiles::members * table.types * (coefficients - first_varying) <= room;
        float* copy = copies[threadIdx.x / 32];
        HX_UNROLL for (int k = 0; k < Tiles::members; ++k) {
            const int start = mine[k].type * table.types;
            mine[k].type = fits ? k * table.types : start;
#pragma unroll 1
            for (int t = Tiles::lane(); fits && t < table.types; t += 32) {
                HX_UNROLL for (int n = 0; n < coefficients - first_varying; ++n)
                    copy[(n * Tiles::members + k) * table.types + t] =
                        __ldg(varying + n * stride + start + t);
            }
        }
        __syncwarp();
        if (fits) {
            varying = copy;
            stride = Tiles::members * table.types;
        }
    }
    const auto load_coefficients = [&](int pair) {
        HX_UNROLL for (int n = first_varying; n < coefficients; ++n) c[n] =
            varying[(n - first_varying) * stride + pair];
    };

    float virial[6]{};
    const std::uint32_t* row = tiles.row(cluster);
#pragma unroll 1
    for (int e = Tiles::lane(), end = tiles.length[cluster]; e < end; e += 32) {
        const std::uint32_t entry = __ldg(row + e);
        const int slot = static_cast<int>(entry >> Tiles::members);
        const ForcePoint<float> other = read_only(points + slot);
        const float other_charge = charged ? __ldg(table.charges + slot) : 0;
        // A pair with a ghost is listed by two ranks.
        const float share = Flavour::observed && __ldg(target + slot) < 0 ? 0.5F : 1;
        Vector3<float> reaction{};
        bool acts = false;
        HX_UNROLL for (int k = 0; k < Tiles::members; ++k) {
            if (!Flavour::uniform) load_coefficients(mine[k].type + other.type);
            const auto d = vector_cast<float>(vector_cast<int>(mine[k].r - other.r));
            const float r2 = dot(d, d) * unit2;
            const bool inside = (entry >> k & 1) != 0 && r2 < c[truncation::cutoff2];
            const PairInputs<float, float> in{charge[k] * other_charge, 0, 0, table.samples};
            const float force_over_r =
                truncated<Formula>(r2, c, in, Flavour::smooth && table.smooth).force_over_r;
            const Vector3<float> f = (inside ? force_over_r : 0) * d;
            HX_UNROLL for (int axis = 0; axis < 3; ++axis) force[3 * k + axis] += f[axis];
            reaction -= f;
            if constexpr (Flavour::observed) {
                const Symmetric<float> w = outer(share * unit2 * f, d);
                const float terms[] = {w.xx, w.xy, w.xz, w.yy, w.yz, w.zz};
                HX_UNROLL for (int n = 0; n < 6; ++n) virial[n] += terms[n];
            }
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
    if constexpr (Flavour::observed) {
        Team(5).sum(virial);
        const float* w = virial;
        if (Tiles::lane() == 0) sums.virial[cluster] = {w[0], w[1], w[2], w[3], w[4], w[5]};
    }
}

}  // namespace hx::gpu
