// The pair kernel for any formula, in which each particle sums its own row, and the choice between
// that and tiles.
#pragma once

#include "base/pair_term.hpp"
#include "primitives.hpp"
#include "row_list.hpp"
#include "tile_loop.hpp"

namespace hx::gpu {

/// What friction and noise need of a site.
template <class Real>
struct alignas(16) Motion {
    Vector3<Real> velocity;
    std::uint32_t tag;
};

/// Rounds each velocity once, and not for each pair.
template <class Real>
const Motion<Real>* pack_motion(const RowList& list, const PairSources& sources) {
    const Span<const Site> slots = list.slots();
    auto* motion = reinterpret_cast<Motion<Real>*>(
        list.scratch.overwrite(slots.size * sizeof(Motion<Real>)).data);
    backend::for_each(static_cast<int>(slots.size), [=] HX_KERNEL(int s) {
        const int i = slots[s].particle;
        motion[s] = {vector_cast<Real>(sources.velocity[i]), sources.tag[i]};
    });
    return motion;
}

/// A team of threads sums the row of one particle, each member taking every `team.size`th
/// neighbour. Separations are in multiples of `unit`, whose square is `unit2`.
template <class Formula, class Real, class Flavour, bool Fixed = false>
__global__ void __launch_bounds__(most_team_block, 1)
    pair_forces(Gate gate, int log_team, Rows rows,
                const ForcePoint<std::conditional_t<Fixed, double, Real>>* points,
                const Motion<Real>* motion, PairTable<Real> table, double unit, Real unit2,
                ForceOutput out) {
    constexpr int coefficients = int{truncation::count} + int{Formula::count};
    const Team team(log_team);
    const int i = team.particle;
    if (i >= rows.count || gate.closed() || !out.portion.includes(i)) return;
    const auto mine = read_only(points + rows.home[i]);
    Real c[coefficients];
    const auto load_coefficients = [&](int pair) {
#pragma unroll
        for (int n = 0; n < coefficients; ++n) c[n] = __ldg(table.column(n) + pair);
    };
    if (Flavour::uniform) load_coefficients(0);

    constexpr int quantities = Flavour::observed ? 10 : 3;  // force, energy and virial
    std::conditional_t<Fixed, FixedSum, Real> sums[quantities]{};
    const auto scale = [&](int q) {
        return !Fixed ? 1 : q < 3 ? table.force_scale : table.energy_scale;
    };
    const int* row = rows.row(i);
    const int length = rows.length[i];
    const PairSources& sources = table.sources;
    constexpr bool thermal = (Formula::inputs & needs::motion) != 0;
    const Motion<Real> my = thermal ? read_only(motion + rows.home[i]) : Motion<Real>{};
    const auto rounded_unit = static_cast<Real>(thermal ? unit : 1);
#pragma unroll 1
    for (int k = team.member; k < length; k += team.size) {
        const int slot = __ldg(row + k);
        const auto other = read_only(points + slot);
        Vector3<Real> d;
        if constexpr (std::is_same_v<Real, float> && !Fixed) {
            d = vector_cast<float>(vector_cast<int>(mine.r - other.r));
        } else {
            d = vector_cast<Real>(mine.r - other.r);
        }
        if (!Flavour::uniform) load_coefficients(mine.type * table.types + other.type);
        const Real r2 = dot(d, d) * unit2;
        const bool inside = r2 < c[truncation::cutoff2];
        // Some thread of the warp is nearly always inside the cutoff, so for a cheap formula a
        // branch would save little.
        if (!Formula::cheap && !inside) continue;
        PairInputs<Real, Real> in{0, 0, 0, table.samples};
        if constexpr ((Formula::inputs & needs::charges) != 0) {
            in.charges = __ldg(table.charges + rows.home[i]) * __ldg(table.charges + slot);
        }
        if constexpr (thermal) {
            const Motion<Real> their = read_only(motion + slot);
            in.r_dot_v = rounded_unit * dot(d, my.velocity - their.velocity);
            in.noise = table.noise_amplitude * sources.unit_pair_noise<Real>(my.tag, their.tag);
        }
        const PairTerm<Real> term = truncated<Formula>(r2, c, in, Flavour::smooth && table.smooth);
        const Real whole = thermal ? term.force_over_r + term.thermal_over_r : term.force_over_r;
        const Vector3<Real> f = (inside ? whole : 0) * d;
        const Symmetric<Real> w =
            outer(d, thermal && !sources.thermal_virial ? term.force_over_r * d : f);
        const Real terms[] = {f.x,  f.y,  f.z, inside ? term.energy : 0, w.xx, w.xy, w.xz,
                              w.yy, w.yz, w.zz};
        HX_UNROLL for (int q = 0; q < quantities; ++q) sums[q] += scale(q) * terms[q];
    }

    team.sum(sums);
    if (team.member != 0) return;
    put_pair_sums<Flavour::observed>(out, i, unit, [&](int q) -> double {
        if constexpr (Fixed) {
            return sums[q].value() / scale(q);
        } else {
            return sums[q];
        }
    });
}

/// Sums the forces in tiles, if that suits the formula, the list and what is asked for.
template <class Formula>
bool sum_in_tiles(const RowList& list, const PairTable<float>& table, const ForceOutput& out) {
    // Sums are in units of 2^-38 of the typical force, so that far smaller forces keep their
    // digits.
    const double per_force = 0x1p10 * table.force_scale, quantum = list.quantum();
    const auto scale = static_cast<float>(per_force * quantum);
    if (!list.dense() || (out.observed() && !out.only_total_virial) || !std::isnormal(scale))
        return false;
    const Tiles tiles = list.pruned_tiles();
    with_flavour<Formula>(table, out, [&]<class Flavour>(Flavour) {
        launch(tile_forces<Formula, Flavour>, tiles.blocks(), Tiles::block, tiles,
               list.points<float>(), list.slots().data, list.tiles().targets(), table,
               static_cast<float>(quantum * quantum), scale, list.tiles().sums(), out.portion);
    });
    if (!out.portion.interior) list.tiles().hand_over(list.slots(), 1 / per_force, out);
    return true;
}

}  // namespace hx::gpu

namespace hx::backend {

/// Sums a formula over the neighbours of every owned particle.
template <class Formula, class Real>
void pair_loop(const PairList& pairs, const PairTable<Real>& table, const ForceOutput& out,
               Autotuner* tuner) {
    const auto& list = static_cast<const gpu::RowList&>(pairs);
    const bool timed = out.routine && !out.portion.interior;
    const gpu::Motion<Real>* motion = (Formula::inputs & needs::motion) != 0
                                          ? gpu::pack_motion<Real>(list, table.sources)
                                          : nullptr;
    if constexpr (std::is_same_v<Real, float> && Formula::cheap &&
                  (Formula::inputs & needs::motion) == 0) {
        if (gpu::sum_in_tiles<Formula>(list, table, out)) return;
    }
    if constexpr (std::is_same_v<Real, float>) {
        if (list.precision() == Precision::fixed) {
            return with_flavour<PairFormulaDefaults>(table, out, [&]<class Flavour>(Flavour) {
                gpu::launch_teams(*tuner, timed, list.rows().count,
                                  gpu::pair_forces<Formula, float, Flavour, true>, list.rows(),
                                  list.points<double>(), motion, table, 1.0, 1.F, out);
            });
        }
    }
    const double unit = std::is_same_v<Real, float> ? list.quantum() : 1;
    with_flavour<Formula>(table, out, [&]<class Flavour>(Flavour) {
        gpu::launch_teams(
            *tuner, timed, list.rows().count, gpu::pair_forces<Formula, Real, Flavour>, list.rows(),
            list.points<Real>(), motion, table, unit, static_cast<Real>(unit * unit), out);
    });
}

}  // namespace hx::backend
