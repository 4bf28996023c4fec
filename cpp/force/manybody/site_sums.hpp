// What a many-body force gives each particle, from the derivatives of site energies (Fan et al.,
// Comput. Phys. Commun. 218, 10). With r_ij = r_j - r_i and p_ij = dU_i / dr_ij:
//     force  F_i = sum_j (p_ij - p_ji)
//     virial W_i = -1/2 sum_j r_ij (p_ij - p_ji)
//     heat current J_i = sum_j r_ij (p_ji . v_i)
#pragma once

#include "base/force_output.hpp"

namespace hx {

/// Stores a particle's results. `own` is the sum of r_ij p_ij, and `received` that of r_ji p_ji.
HX_DEVICE void put_site(const ForceOutput& out, int i, Vec3 force, double energy, const Tensor& own,
                        const Tensor& received) {
    const Virial virial = -0.5 * (own + received).symmetric_part();
    out.put(i, force, energy, virial);
    if (!out.flux_excess.empty())
        out.flux_excess[i] = out.flux_excess[i] - received - Tensor::of(virial);
}

}  // namespace hx
