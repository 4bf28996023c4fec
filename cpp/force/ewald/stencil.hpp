// Moves multipoles onto a mesh, and derivatives of the potential off it, in mesh coordinates.
#pragma once

#include "force/ewald/mesh.hpp"
#include "mesh_rows.hpp"

namespace hx {

/// A number for each derivative d^a/dx^a d^b/dy^b d^c/dz^c, with a + b + c up to `Rank`.
template <class Real, int Rank>
struct Derivatives {
    Real at[Rank + 1][Rank + 1][Rank + 1];
};

/// The B-splines of one particle, with their derivatives.
template <class Real, int Rank>
struct Stencil {
    using Row = backend::MeshRow<Real>;

    int corner[3];
    Real within[3];
    Row weight[3][Rank + 1];

    HX_DEVICE Stencil(const MeshView<Real>& mesh, Vec3 r) {
        HX_UNROLL for (int a = 0; a < 3; ++a) {
            const double u = dot(mesh.axis[a], r) + mesh.origin[a], whole = std::floor(u),
                         cell = whole - mesh.brick.low[a];
            const int last = mesh.brick.size[a] - (a == 2 ? 8 : mesh.order);
            corner[a] = cell > 0 ? (cell < last ? static_cast<int>(cell) : last)
                                 : 0;  // keeps a runaway particle inside the brick
            within[a] = static_cast<Real>(u - whole);
        }
    }
    HX_DEVICE void weigh(const MeshView<Real>& mesh) {
        HX_UNROLL for (int d = 0; d <= Rank; ++d) {
            Row sum[3]{};
            for (int power = mesh.order - 1 - d; power >= 0; --power) {
                const Row c = Row::load(mesh.splines + (d * 8 + power) * std::ptrdiff_t{8});
                HX_UNROLL for (int a = 0; a < 3; ++a) sum[a] = sum[a] * within[a] + c;
            }
            HX_UNROLL for (int a = 0; a < 3; ++a) weight[a][d] = sum[a];
        }
    }
    HX_DEVICE std::ptrdiff_t start(const Brick& brick, int x) const {
        return (std::ptrdiff_t{corner[0] + x} * brick.size.y + corner[1]) * brick.size.z +
               corner[2];
    }
};

/// The kernel that spreads particle i onto the planes [low, high) of the brick. source(i) gives the
/// coefficients with which the particle couples to each derivative of the potential.
template <class Real, int Rank, class Source>
struct Spread {
    using Row = backend::MeshRow<Real>;

    MeshView<Real> mesh;
    Span<const Vec3> position;
    Source source;

    HX_DEVICE void operator()(int i, int low, int high) const {
        Stencil<Real, Rank> s(mesh, position[i]);
        const int begin = low > s.corner[0] ? low - s.corner[0] : 0;
        const int end = high - s.corner[0] < mesh.order ? high - s.corner[0] : mesh.order;
        if (begin >= end) return;
        s.weigh(mesh);
        const Derivatives<Real, Rank> q = source(i);
        Row along_z[Rank + 1][Rank + 1]{};
        HX_UNROLL for (int a = 0; a <= Rank; ++a) {
            HX_UNROLL for (int b = 0; a + b <= Rank; ++b) {
                HX_UNROLL for (int c = 0; a + b + c <= Rank; ++c) along_z[a][b] =
                    along_z[a][b] + s.weight[2][c] * q.at[a][b][c];
            }
        }
        for (int x = begin; x < end; ++x) {
            Row in_plane[Rank + 1]{};
            HX_UNROLL for (int b = 0; b <= Rank; ++b) {
                HX_UNROLL for (int a = 0; a + b <= Rank; ++a) in_plane[b] =
                    in_plane[b] + along_z[a][b] * s.weight[0][a][x];
            }
            auto* cells = static_cast<typename Row::Cell*>(mesh.density) + s.start(mesh.brick, x);
            for (int y = 0; y < mesh.order; ++y, cells += mesh.brick.size.z) {
                Row row = in_plane[0] * s.weight[1][0][y];
                HX_UNROLL for (int b = 1; b <= Rank; ++b) row =
                    row + in_plane[b] * s.weight[1][b][y];
                row.add_to(cells, mesh.order, mesh.inverse_unit);
            }
        }
    }
};

template <int Rank, class Real, class Source>
void spread(const State& state, const MeshView<Real>& mesh, const Source& source) {
    backend::spread_each(state.particles.owned(), mesh.brick.size.x,
                         Spread<Real, Rank, Source>{mesh, state.particles.position.span(), source});
}

/// Returns the potential at r and its derivatives up to `Rank`, in mesh coordinates.
template <int Rank, class Real>
HX_DEVICE Derivatives<Real, Rank> interpolate(const MeshView<Real>& mesh, Vec3 r) {
    using Row = backend::MeshRow<Real>;
    Stencil<Real, Rank> s(mesh, r);
    s.weigh(mesh);
    Row along_z[Rank + 1][Rank + 1]{};
    for (int x = 0; x < mesh.order; ++x) {
        Row in_plane[Rank + 1]{};
        const Real* points = mesh.potential + s.start(mesh.brick, x);
        for (int y = 0; y < mesh.order; ++y, points += mesh.brick.size.z) {
            const Row row = Row::load(points, mesh.order);
            HX_UNROLL for (int b = 0; b <= Rank; ++b) in_plane[b] =
                in_plane[b] + row * s.weight[1][b][y];
        }
        HX_UNROLL for (int a = 0; a <= Rank; ++a) {
            HX_UNROLL for (int b = 0; a + b <= Rank; ++b) along_z[a][b] =
                along_z[a][b] + in_plane[b] * s.weight[0][a][x];
        }
    }
    Derivatives<Real, Rank> phi{};
    HX_UNROLL for (int a = 0; a <= Rank; ++a) {
        HX_UNROLL for (int b = 0; a + b <= Rank; ++b) {
            HX_UNROLL for (int c = 0; a + b + c <= Rank; ++c) phi.at[a][b][c] =
                along_z[a][b].dot(s.weight[2][c]);
        }
    }
    return phi;
}

}  // namespace hx
