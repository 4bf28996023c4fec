// Multipoles on the mesh (Sagui, Pedersen and Darden, J. Chem. Phys. 120, 73).
#pragma once

#include "force/amoeba/multipoles.hpp"
#include "force/ewald/stencil.hpp"

namespace hx::amoeba {

/// The source that each particle puts on the mesh: its permanent multipole if `Rank` is 2, plus
/// of_d d + of_p p of its induced dipoles unless `dipoles` is null. A second set has the two
/// factors exchanged.
template <class Real, int Rank>
struct MeshPoles {
    const MeshGeometry<Real>* geometry;
    const Atom<Real>* atoms;
    const Induced<Real>* dipoles;
    Real of_d, of_p;

    HX_DEVICE Pole<Real> cartesian(int i, int set = 0) const {
        Pole<Real> pole = Rank == 2 ? atoms[i].pole : Pole<Real>{};
        if (dipoles != nullptr)
            pole.d +=
                (set == 0 ? of_d : of_p) * dipoles[i].d + (set == 0 ? of_p : of_d) * dipoles[i].p;
        return pole;
    }

    HX_DEVICE bool is_zero(int) const { return false; }
    HX_DEVICE Derivatives<Real, Rank> operator()(int i, int set = 0) const {
        const Pole<Real> pole = cartesian(i, set);
        const Vector3<Real>* axis = geometry->axis;
        Derivatives<Real, Rank> c{};
        c.at[0][0][0] = pole.q;
        HX_UNROLL for (int a = 0; a < 3; ++a) {
            c.at[a == 0][a == 1][a == 2] = dot(axis[a], pole.d);
            if constexpr (Rank == 2) {
                HX_UNROLL for (int b = a; b < 3; ++b) {
                    c.at[(a == 0) + (b == 0)][(a == 1) + (b == 1)][(a == 2) + (b == 2)] =
                        Real(a == b ? 1 : 2) * dot(axis[a], pole.Q * axis[b]);
                }
            }
        }
        return c;
    }
};

template <class Real, int Rank>
HX_DEVICE Vector3<Real> slope_of(const Derivatives<Real, Rank>& phi, const Vector3<Real>* axis) {
    return phi.at[1][0][0] * axis[0] + phi.at[0][1][0] * axis[1] + phi.at[0][0][1] * axis[2];
}

template <class Real, int Rank>
HX_DEVICE Symmetric<Real> curvature_of(const Derivatives<Real, Rank>& phi,
                                       const Vector3<Real>* axis) {
    Symmetric<Real> sum{};
    HX_UNROLL for (int a = 0; a < 3; ++a) {
        HX_UNROLL for (int b = 0; b < 3; ++b) {
            sum =
                sum + outer(phi.at[(a == 0) + (b == 0)][(a == 1) + (b == 1)][(a == 2) + (b == 2)] *
                                axis[a],
                            axis[b]);
        }
    }
    return sum;
}

/// Returns a multipole's energy in the potential phi or, for `axis` from 0 to 2, the derivative of
/// that energy along the mesh axis.
template <class Real, int Rank, int Higher>
HX_DEVICE Real couple(const Derivatives<Real, Rank>& pole, const Derivatives<Real, Higher>& phi,
                      int axis = -1) {
    Real sum = 0;
    HX_UNROLL for (int a = 0; a <= Rank; ++a) {
        HX_UNROLL for (int b = 0; a + b <= Rank; ++b) {
            HX_UNROLL for (int c = 0; a + b + c <= Rank; ++c) sum +=
                pole.at[a][b][c] * phi.at[a + (axis == 0)][b + (axis == 1)][c + (axis == 2)];
        }
    }
    return sum;
}

/// The reciprocal part of the Ewald sum. Each function adds to the results of RealSpace, and
/// removes every multipole's interaction with itself.
template <class Real>
struct Reciprocal {
    const State& state;
    Mesh<Real>& mesh;
    const Atom<Real>* atoms;
    Real kappa;

    /// The self-field correction: a dipole's own Gaussian cloud gives it a field of minus this
    /// times the dipole.
    Real own_field() const {
        return Real{4} / 3 * std::numbers::inv_sqrtpi_v<Real> * kappa * kappa * kappa;
    }

    template <int Rank>
    struct Solution {
        MeshView<Real> view;
        MeshPoles<Real, Rank> poles;
    };
    template <int Rank>
    Solution<Rank> solve(const Induced<Real>* dipoles, Real of_d, Real of_p, bool with_virial,
                         int sets = 1) const {
        const MeshView<Real> view = mesh.clear(sets);
        const MeshPoles<Real, Rank> poles{view.geometry, atoms, dipoles, of_d, of_p};
        spread<Rank>(view, poles);
        mesh.send(state);
        mesh.solve(state, with_virial);
        return {view, poles};
    }

    /// Adds the field of the permanent multipoles, and writes their reciprocal and self energy.
    void permanent_field(Span<Induced<Real>> field, Span<Findings> findings) const {
        const Solution<2> s = solve<2>(nullptr, 0, 0, false);
        const Real own = own_field(), k = kappa;
        interpolate<2>(s.view, [=] HX_KERNEL(int i, int, const Derivatives<Real, 2>& phi) {
            const Pole<Real> pole = s.poles.cartesian(i);
            const Vector3<Real> e = own * pole.d - slope_of(phi, s.view.geometry->axis);
            field[i] = {field[i].d + e, field[i].p + e};
            const Real size = pole.q * pole.q + k * k *
                                                    (Real{2} / 3 * dot(pole.d, pole.d) +
                                                     Real(1.6) * k * k * contract(pole.Q, pole.Q));
            findings[i].mesh_energy =
                couple(s.poles(i), phi) / 2 - std::numbers::inv_sqrtpi_v<Real> * k * size;
        });
    }

    void dipole_field(Span<const Induced<Real>> source, Span<Induced<Real>> field) const {
        const Real own = own_field();
        const Solution<1> s = solve<1>(source.data, 1, 0, false, 2);
        interpolate<1>(s.view, [=] HX_KERNEL(int i, int set, const Derivatives<Real, 1>& phi) {
            (set == 0 ? field[i].d : field[i].p) +=
                own * (set == 0 ? source[i].d : source[i].p) - slope_of(phi, s.view.geometry->axis);
        });
    }

    /// Rank 2 adds the forces among the permanent multipoles plus the mean dipoles (d + p) / 2.
    /// That counts too much between dipoles, so Rank 1 subtracts the forces among d / 2 + of_p p,
    /// where `of_p` is -1/2 for mutual polarisation and otherwise 1/2.
    template <int Rank>
    void add_forces(Span<const Induced<Real>> solved, Real of_p, bool observed,
                    Span<Load<Real>> loads) const {
        const Solution<Rank> s = solve<Rank>(solved.data, 0.5, of_p, observed);
        const Real own = own_field();
        const double share = 1 / static_cast<double>(state.total_particles);
        interpolate<Rank + 1>(s.view, [=] HX_KERNEL(int i, int,
                                                    const Derivatives<Real, Rank + 1>& phi) {
            constexpr Real sign = Rank == 2 ? 1 : -1;
            const Derivatives<Real, Rank> coefficients = s.poles(i);
            Load<Real>& load = loads[i];
            HX_UNROLL for (int a = 0; a < 3; ++a) load.force -=
                sign * couple(coefficients, phi, a) * s.view.geometry->axis[a];
            const Pole<Real> pole = s.poles.cartesian(i);
            const Vector3<Real> slope = slope_of(phi, s.view.geometry->axis);
            const Symmetric<Real> curvature = curvature_of(phi, s.view.geometry->axis);
            if (observed) {
                // Mesh::solve's virial holds the multipoles fixed in mesh coordinates. This
                // term corrects for their staying fixed in Cartesian ones under a strain.
                const auto Q = rows_of(pole.Q), H = rows_of(curvature);
                const Symmetric<Real> held = both_ways(Real(0.5) * pole.d, slope) +
                                             both_ways(Q.x, H.x) + both_ways(Q.y, H.y) +
                                             both_ways(Q.z, H.z);
                load.virial = load.virial +
                              scaled(sign, held + symmetric_cast<Real>(s.view.virial_times(share)));
            }
            if (Rank == 1) return;
            load.slope += slope - own * pole.d;
            load.curvature = load.curvature + curvature;
        });
    }
};

}  // namespace hx::amoeba
