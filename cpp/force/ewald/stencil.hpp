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

/// The B-splines of a few particles, with their derivatives. The work on one particle is a long
/// chain of dependent operations, so the CPU takes each link for all of them before the next.
template <class Real, int Rank>
struct Stencils {
    using Row = backend::MeshRow<Real>;
    static constexpr int capacity = backend::stencil_batch;

    int count = 0;
    int particle[capacity];
    Row weight[capacity][3][Rank + 1];

    /// A GPU keeps its one stencil in registers, if it knows the index when compiling.
    HX_DEVICE int size() const { return capacity == 1 ? 1 : count; }
    HX_DEVICE void add_if(bool wanted, int i) {
        particle[capacity == 1 ? 0 : count] = i;
        count += wanted ? 1 : 0;
    }

    HX_DEVICE void weigh(const MeshView<Real>& mesh, int k, int order) {
        const Footing<Real>& footing = mesh.footing[particle[k]];
        const Real within[] = {footing.within[0], footing.within[1], footing.within[2]};
        HX_UNROLL for (int d = 0; d <= Rank; ++d) {
            const auto coefficients = [&](int power) {
                return Row::load(mesh.splines + (d * 8 + power) * std::ptrdiff_t{8});
            };
            const int highest = order - 1 - d;
            Row sum[3];
            HX_UNROLL for (Row& each : sum) each = coefficients(highest > 0 ? highest : 0);
            for (int power = highest - 1; power >= 0; --power) {
                const Row next = coefficients(power);
                HX_UNROLL for (int a = 0; a < 3; ++a) sum[a] = sum[a] * within[a] + next;
            }
            HX_UNROLL for (int a = 0; a < 3; ++a) weight[k][a][d] = sum[a];
        }
    }
};

/// The index after this one in a brick, where it may be the first again.
HX_INLINE int following(int index, int step, int end) {
    return index + step == end ? 0 : index + step;
}

/// The kernel that spreads the particles [begin, end) onto the planes [low, high) of the bricks.
/// source(i, set) gives the coefficients with which a particle couples to each derivative of the
/// potential, and source.is_zero(i) says that they all vanish.
template <class Real, int Rank, class Source>
struct Spread {
    using Row = backend::MeshRow<Real>;
    using Batch = Stencils<Real, Rank>;

    MeshView<Real> mesh;
    Source source;

    HX_DEVICE void operator()(int begin, int end, int low, int high) const {
        Batch s;
        for (int i = begin; i < end; ++i) {
            const int first = mesh.footing[i].corner[0], after = first + mesh.order;
            const bool touches = (first < high && after > low) || after - mesh.brick.size.x > low;
            s.add_if(touches && !source.is_zero(i), i);
        }
        if (s.count == 0) return;
        backend::with_order(mesh.order, [&](int order) {
            for (int k = 0; k < s.size(); ++k) s.weigh(mesh, k, order);
            for (int set = 0; set < mesh.sets; ++set) {
                for (int k = 0; k < s.size(); ++k) add(s, k, set, low, high, order);
            }
        });
    }

    HX_DEVICE void add(const Batch& s, int k, int set, int low, int high, int order) const {
        const auto& weight = s.weight[k];
        const Derivatives<Real, Rank> q = source(s.particle[k], set);
        Row along_z[Rank + 1][Rank + 1];
        HX_UNROLL for (int a = 0; a <= Rank; ++a) {
            HX_UNROLL for (int b = 0; a + b <= Rank; ++b) {
                along_z[a][b] = weight[2][0] * q.at[a][b][0];
                HX_UNROLL for (int c = 1; a + b + c <= Rank; ++c) along_z[a][b] =
                    along_z[a][b] + weight[2][c] * q.at[a][b][c];
            }
        }
        const Row along_y[] = {weight[1][0], weight[1][Rank > 0 ? 1 : 0], weight[1][Rank]};
        const Brick& brick = mesh.brick;
        const int* corner = mesh.footing[s.particle[k]].corner;
        const int first_line = corner[1] * brick.size.z;
        auto* cells = static_cast<typename Row::Cell*>(mesh.density) + set * brick.points() +
                      Row::offset(corner[2], brick.size.z);
        for (int x = 0, at = corner[0]; x < order; ++x, at = following(at, 1, brick.size.x)) {
            if (at < low || at >= high) continue;
            Row in_plane[Rank + 1]{};
            HX_UNROLL for (int a = 0; a <= Rank; ++a) {
                const Real along_x = weight[0][a][x];
                HX_UNROLL for (int b = 0; a + b <= Rank; ++b) in_plane[b] =
                    a == 0 ? along_z[a][b] * along_x : in_plane[b] + along_z[a][b] * along_x;
            }
            auto* plane = cells + std::ptrdiff_t{at} * brick.plane();
            for (int y = 0, line = first_line; y < order;
                 ++y, line = following(line, brick.size.z, brick.plane())) {
                Row row = in_plane[0] * along_y[0][y];
                HX_UNROLL for (int b = 1; b <= Rank; ++b) row = row + in_plane[b] * along_y[b][y];
                row.add_to(plane + line, order, mesh.inverse_unit);
            }
        }
    }
};

template <int Rank, class Real, class Source>
void spread(const MeshView<Real>& mesh, const Source& source) {
    backend::spread_each(static_cast<int>(mesh.footing.size), mesh.brick.size.x,
                         Spread<Real, Rank, Source>{mesh, source});
}

/// The kernel that calls use(i, set, phi) for the particles [begin, end), where phi has the
/// potential and its derivatives up to `Rank`, in mesh coordinates. A particle without charge, if
/// `charge` is given, gets zeros.
template <class Real, int Rank, class Use>
struct Interpolate {
    using Row = backend::MeshRow<Real>;
    using Batch = Stencils<Real, Rank>;
    using AlongZ = Row[Rank + 1][Rank + 1];  // by derivative along x and y

    MeshView<Real> mesh;
    Span<const double> charge;
    Use use;

    HX_DEVICE void operator()(int begin, int end) const {
        Batch s;
        for (int i = begin; i < end; ++i) {
            const bool charged = charge.empty() || charge[i] != 0;
            s.add_if(charged, i);
            if (!charged && Row::leads()) use(i, 0, Derivatives<Real, Rank>{});
        }
        if (s.count == 0) return;
        backend::with_order(mesh.order, [&](int order) {
            for (int k = 0; k < s.size(); ++k) s.weigh(mesh, k, order);
        });
        for (int set = 0; set < mesh.sets; ++set) {
            AlongZ along_z[Batch::capacity];
            backend::with_order(mesh.order, [&](int order) {
                for (int k = 0; k < s.size(); ++k) sum_planes(s, k, set, order, along_z[k]);
            });
            for (int k = 0; k < s.size(); ++k) {
                Derivatives<Real, Rank> phi{};
                HX_UNROLL for (int a = 0; a <= Rank; ++a) {
                    HX_UNROLL for (int b = 0; a + b <= Rank; ++b) {
                        HX_UNROLL for (int c = 0; a + b + c <= Rank; ++c) phi.at[a][b][c] =
                            along_z[k][a][b].dot(s.weight[k][2][c]);
                    }
                }
                if (Row::leads()) use(s.particle[k], set, phi);
            }
        }
    }

    HX_DEVICE void sum_planes(const Batch& s, int k, int set, int order, AlongZ& result) const {
        const auto& weight = s.weight[k];
        const Brick& brick = mesh.brick;
        const int* corner = mesh.footing[s.particle[k]].corner;
        const int first_line = corner[1] * brick.size.z;
        const Real* points =
            mesh.potential + set * brick.points() + Row::offset(corner[2], brick.size.z);
        AlongZ along_z{};
        for (int x = 0, at = corner[0]; x < order; ++x, at = following(at, 1, brick.size.x)) {
            Row in_plane[Rank + 1]{};
            const Real* plane = points + std::ptrdiff_t{at} * brick.plane();
            for (int y = 0, line = first_line; y < order;
                 ++y, line = following(line, brick.size.z, brick.plane())) {
                const Row row = Row::load(plane + line, order);
                HX_UNROLL for (int b = 0; b <= Rank; ++b) in_plane[b] =
                    in_plane[b] + row * weight[1][b][y];
            }
            HX_UNROLL for (int a = 0; a <= Rank; ++a) {
                const Real along_x = weight[0][a][x];
                HX_UNROLL for (int b = 0; a + b <= Rank; ++b) along_z[a][b] =
                    along_z[a][b] + in_plane[b] * along_x;
            }
        }
        HX_UNROLL for (int a = 0; a <= Rank; ++a) {
            HX_UNROLL for (int b = 0; a + b <= Rank; ++b) result[a][b] = along_z[a][b];
        }
    }
};

template <int Rank, class Real, class Use>
void interpolate(const MeshView<Real>& mesh, const Use& use, Span<const double> charge = {}) {
    backend::interpolate_each(static_cast<int>(mesh.footing.size),
                              Interpolate<Real, Rank, Use>{mesh, charge, use});
}

}  // namespace hx
