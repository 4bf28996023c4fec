// Moves multipoles onto a mesh, and derivatives of the potential off it, in mesh coordinates.
#pragma once

#include "force/ewald/mesh.hpp"
#include "mesh_rows.hpp"
#include "state/stretches.hpp"

namespace hx {

/// A number for each derivative d^a/dx^a d^b/dy^b d^c/dz^c, with a + b + c up to `Rank`.
template <class Real, int Rank>
struct Derivatives {
    Real at[Rank + 1][Rank + 1][Rank + 1];
};

/// The B-splines of a few particles, with their derivatives. The work on one particle is a long
/// chain of dependent operations, so the CPU takes each link for all of them before the next.
template <class Real, int Rank>
struct Stencils {
    using L = backend::Lanes<double>;
    using Row = backend::MeshRow<Real>;
    static constexpr int capacity = L::width == 1 ? 1 : 32;

    int count = 0;
    int particle[capacity], corner[3][capacity];
    Vec3 position[capacity];
    double within[3][capacity];
    Row weight[capacity][3][Rank + 1];

    /// A GPU keeps its one stencil in registers, if it knows the index when compiling.
    HX_DEVICE int size() const { return capacity == 1 ? 1 : count; }
    HX_DEVICE void add(int i, Vec3 r) {
        const int k = capacity == 1 ? 0 : count;
        particle[k] = i;
        position[k] = r;
        ++count;
    }

    /// Finds each stencil's lowest corner in the brick, and the particle's place in that cell.
    HX_DEVICE void locate(const MeshView<Real>& mesh) {
        using T = L::T;
        for (int k = size(); k % L::width != 0; ++k) position[k] = position[0];
        for (int k = 0; k < size(); k += L::width) {
            const Vector3<T> r = L::load(position + k);
            HX_UNROLL for (int a = 0; a < 3; ++a) {
                const Vec3 axis = mesh.axis[a];
                const T u = dot(Vector3<T>{T(axis.x), T(axis.y), T(axis.z)}, r) + T(mesh.origin[a]);
                const T whole = floor(u), shifted = whole - T(mesh.brick.low[a]);
                const T cell = shifted - T(mesh.period[a]) *
                                             floor((shifted + T(0.5)) * T(mesh.inverse_period[a]));
                const T last(mesh.brick.size[a] - (a == 2 ? 8 : mesh.order));
                // This keeps a runaway particle inside the brick.
                L::truncate(where(T(0) < cell, where(cell < last, cell, last), T(0)),
                            corner[a] + k);
                L::store(u - whole, within[a] + k);
            }
        }
    }

    HX_DEVICE void weigh(const MeshView<Real>& mesh, int k, int order) {
        HX_UNROLL for (int d = 0; d <= Rank; ++d) {
            const auto coefficients = [&](int power) {
                return Row::load(mesh.splines + (d * 8 + power) * std::ptrdiff_t{8});
            };
            const int highest = order - 1 - d;
            HX_UNROLL for (int a = 0; a < 3; ++a) {
                Row sum = coefficients(highest > 0 ? highest : 0);
                for (int power = highest - 1; power >= 0; --power)
                    sum = sum * static_cast<Real>(within[a][k]) + coefficients(power);
                weight[k][a][d] = sum;
            }
        }
    }

    HX_DEVICE std::ptrdiff_t start(const Brick& brick, int k) const {
        return (std::ptrdiff_t{corner[0][k]} * brick.size.y + corner[1][k]) * brick.size.z +
               corner[2][k];
    }
};

/// The kernel that spreads the particles [begin, end) onto the planes [low, high) of the brick.
/// source(i) gives the coefficients with which a particle couples to each derivative of the
/// potential, and source.is_zero(i) says that they all vanish.
template <class Real, int Rank, class Source>
struct Spread {
    using Row = backend::MeshRow<Real>;
    using Batch = Stencils<Real, Rank>;
    static constexpr int batch = Batch::capacity;

    MeshView<Real> mesh;
    Span<const Vec3> position;
    Source source;

    HX_DEVICE void operator()(int begin, int end, int low, int high) const {
        Batch s;
        for (int i = begin; i < end; ++i) {
            if (!source.is_zero(i)) s.add(i, position[i]);
        }
        if (s.count == 0) return;
        s.locate(mesh);
        backend::with_order(mesh.order, [&](int order) {
            const auto touches = [&](int k) {
                return s.corner[0][k] < high && s.corner[0][k] + order > low;
            };
            for (int k = 0; k < s.size(); ++k) {
                if (touches(k)) s.weigh(mesh, k, order);
            }
            for (int k = 0; k < s.size(); ++k) {
                if (touches(k)) add(s, k, low - s.corner[0][k], high - s.corner[0][k], order);
            }
        });
    }

    /// Adds the planes [low, high) of one stencil.
    HX_DEVICE void add(const Batch& s, int k, int low, int high, int order) const {
        const auto& weight = s.weight[k];
        const Derivatives<Real, Rank> q = source(s.particle[k]);
        Row along_z[Rank + 1][Rank + 1];
        HX_UNROLL for (int a = 0; a <= Rank; ++a) {
            HX_UNROLL for (int b = 0; a + b <= Rank; ++b) {
                along_z[a][b] = weight[2][0] * q.at[a][b][0];
                HX_UNROLL for (int c = 1; a + b + c <= Rank; ++c) along_z[a][b] =
                    along_z[a][b] + weight[2][c] * q.at[a][b][c];
            }
        }
        const Row along_y[] = {weight[1][0], weight[1][Rank > 0 ? 1 : 0], weight[1][Rank]};
        auto* plane = static_cast<typename Row::Cell*>(mesh.density) + s.start(mesh.brick, k);
        for (int x = 0; x < order; ++x, plane += mesh.brick.plane()) {
            if (x < low || x >= high) continue;
            Row in_plane[Rank + 1];
            HX_UNROLL for (int b = 0; b <= Rank; ++b) {
                in_plane[b] = along_z[0][b] * weight[0][0][x];
                HX_UNROLL for (int a = 1; a + b <= Rank; ++a) in_plane[b] =
                    in_plane[b] + along_z[a][b] * weight[0][a][x];
            }
            auto* cells = plane;
            for (int y = 0; y < order; ++y, cells += mesh.brick.size.z) {
                Row row = in_plane[0] * along_y[0][y];
                HX_UNROLL for (int b = 1; b <= Rank; ++b) row = row + in_plane[b] * along_y[b][y];
                row.add_to(cells, order, mesh.inverse_unit);
            }
        }
    }
};

template <int Rank, class Real, class Source>
void spread(const State& state, const MeshView<Real>& mesh, const Source& source) {
    backend::spread_each(state.particles.owned(), mesh.brick.size.x,
                         Spread<Real, Rank, Source>{mesh, state.particles.position.span(), source});
}

/// The kernel that calls use(i, phi) for the particles [begin, end), where phi has the potential
/// and its derivatives up to `Rank`, in mesh coordinates. A particle without charge, if `charge` is
/// given, gets zeros.
template <class Real, int Rank, class Use>
struct Interpolate {
    using Row = backend::MeshRow<Real>;
    using Batch = Stencils<Real, Rank>;
    using AlongZ = Row[Rank + 1][Rank + 1];  // by derivative along x and y

    MeshView<Real> mesh;
    Span<const Vec3> position;
    Span<const double> charge;
    Use use;

    HX_DEVICE void operator()(int begin, int end) const {
        Batch s;
        for (int i = begin; i < end; ++i) {
            if (charge.empty() || charge[i] != 0) {
                s.add(i, position[i]);
            } else {
                use(i, Derivatives<Real, Rank>{});
            }
        }
        if (s.count == 0) return;
        s.locate(mesh);
        AlongZ along_z[Batch::capacity];
        backend::with_order(mesh.order, [&](int order) {
            for (int k = 0; k < s.size(); ++k) s.weigh(mesh, k, order);
            for (int k = 0; k < s.size(); ++k) sum_planes(s, k, order, along_z[k]);
        });
        for (int k = 0; k < s.size(); ++k) {
            Derivatives<Real, Rank> phi{};
            HX_UNROLL for (int a = 0; a <= Rank; ++a) {
                HX_UNROLL for (int b = 0; a + b <= Rank; ++b) {
                    HX_UNROLL for (int c = 0; a + b + c <= Rank; ++c) phi.at[a][b][c] =
                        along_z[k][a][b].dot(s.weight[k][2][c]);
                }
            }
            use(s.particle[k], phi);
        }
    }

    HX_DEVICE void sum_planes(const Batch& s, int k, int order, AlongZ& result) const {
        const auto& weight = s.weight[k];
        AlongZ along_z{};
        const Real* plane = mesh.potential + s.start(mesh.brick, k);
        for (int x = 0; x < order; ++x, plane += mesh.brick.plane()) {
            Row in_plane[Rank + 1]{};
            const Real* points = plane;
            for (int y = 0; y < order; ++y, points += mesh.brick.size.z) {
                const Row row = Row::load(points, order);
                HX_UNROLL for (int b = 0; b <= Rank; ++b) in_plane[b] =
                    in_plane[b] + row * weight[1][b][y];
            }
            HX_UNROLL for (int a = 0; a <= Rank; ++a) {
                HX_UNROLL for (int b = 0; a + b <= Rank; ++b) along_z[a][b] =
                    along_z[a][b] + in_plane[b] * weight[0][a][x];
            }
        }
        HX_UNROLL for (int a = 0; a <= Rank; ++a) {
            HX_UNROLL for (int b = 0; a + b <= Rank; ++b) result[a][b] = along_z[a][b];
        }
    }
};

template <int Rank, class Real, class Use>
void interpolate(const State& state, const MeshView<Real>& mesh, const Use& use,
                 Span<const double> charge = {}) {
    for_each_stretch<Stencils<Real, Rank>::capacity>(
        state.particles.owned(),
        Interpolate<Real, Rank, Use>{mesh, state.particles.position.span(), charge, use});
}

}  // namespace hx
