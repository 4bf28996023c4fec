// The pair kernel, for any formula. Each particle sums its own row, so there are no atomics.
#pragma once

#include "base/pair_term.hpp"
#include "row_list.hpp"
#include "team.hpp"

namespace hx::gpu {

/// Separations are in multiples of `unit`.
template <class Formula, class Real, class Flavour>
__global__ void __launch_bounds__(most_team_block, 1)
    pair_forces(int log_team, Rows rows, const ForcePoint<Real>* points, PairTable<Real> table,
                double unit, Real unit2, ForceOutput out) {
    constexpr int coefficients = int{truncation::count} + int{Formula::count};
    const Team team(log_team);
    const int i = team.particle;
    if (i >= rows.count) return;
    const ForcePoint<Real> mine = read_only(points + rows.home[i]);
    Real c[coefficients];
    const auto load_coefficients = [&](int pair) {
#pragma unroll
        for (int n = 0; n < coefficients; ++n) c[n] = __ldg(table.column(n) + pair);
    };
    if (Flavour::uniform) load_coefficients(0);

    Vector3<Real> f{};
    Real energy = 0;
    Symmetric<Real> w{};
    const int* row = rows.row(i);
    const int length = rows.length[i];
#pragma unroll 1
    for (int k = team.member; k < length; k += team.size) {
        const ForcePoint<Real> other = read_only(points + __ldg(row + k));
        Vector3<Real> d;
        if constexpr (std::is_same_v<Real, float>) {
            d = vector_cast<float>(vector_cast<int>(mine.r - other.r));
        } else {
            d = mine.r - other.r;
        }
        if (!Flavour::uniform) load_coefficients(mine.type * table.types + other.type);
        // No branch on the cutoff: some lane of the warp is nearly always inside.
        const Real r2 = dot(d, d) * unit2;
        const PairTerm<Real> term = truncated<Formula, Flavour::smooth>(r2, c);
        const bool inside = r2 < c[truncation::cutoff2];
        const Vector3<Real> force = (inside ? term.force_over_r : 0) * d;
        f += force;
        if constexpr (Flavour::observed) {
            energy += inside ? term.energy : 0;
            w = w + outer(d, force);
        }
    }

    team.sum(f.x, f.y, f.z);
    if constexpr (Flavour::observed) team.sum(energy, w.xx, w.xy, w.xz, w.yy, w.yz, w.zz);
    if (team.member != 0) return;
    if constexpr (Flavour::observed) {
        const double h = 0.5 * unit * unit;  // each end of a pair gets half
        out.put(i, unit * vector_cast<double>(f), 0.5 * energy,
                {h * w.xx, h * w.xy, h * w.xz, h * w.yy, h * w.yz, h * w.zz});
    } else {
        out.put(i, unit * vector_cast<double>(f));
    }
}

}  // namespace hx::gpu

namespace hx::backend {

/// Sums a formula over the neighbours of every owned particle.
template <class Formula, class Real>
void pair_loop(const PairList& pairs, const PairTable<Real>& table, const ForceOutput& out,
               Autotuner* tuner) {
    const auto& list = static_cast<const gpu::RowList&>(pairs);
    const double unit = std::is_same_v<Real, float> ? list.quantum() : 1;
    with_flavour(table, out, [&]<class Flavour>(Flavour) {
        gpu::launch_teams(*tuner, !Flavour::observed, list.rows().count,
                          gpu::pair_forces<Formula, Real, Flavour>, list.rows(),
                          list.points<Real>(), table, unit, static_cast<Real>(unit * unit), out);
    });
}

}  // namespace hx::backend
