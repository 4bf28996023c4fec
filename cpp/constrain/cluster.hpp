// Solves a few distance constraints together: up to four on one particle, or a triangle.
#pragma once

#include "base/vector.hpp"

namespace hx {

/// Member 0 leads. Edge k joins it to member k + 1, except a triangle's last, which joins 1 to 2.
struct Cluster {
    static constexpr int most_edges = 4;

    int edges;
    bool triangle;
    int member[most_edges + 1];
    double inverse_mass[most_edges + 1], length[most_edges];
    Vec3 before[most_edges];  // the edges before the drift

    /// Whether the leader is the apex of two equal sides and masses.
    HX_INLINE bool like_water() const {
        return triangle && length[0] == length[1] && inverse_mass[1] == inverse_mass[2] &&
               inverse_mass[0] * inverse_mass[1] > 0;
    }
};

template <int Edges, bool Triangle>
struct ClusterShape {
    static constexpr int edges = Edges, members = Triangle ? 3 : Edges + 1;

    HX_INLINE static constexpr int tail(int k) { return Triangle && k == 2 ? 1 : 0; }
    HX_INLINE static constexpr int head(int k) { return Triangle && k == 2 ? 2 : k + 1; }
    HX_INLINE static constexpr int sign(int k, int m) {
        return m == head(k) ? 1 : m == tail(k) ? -1 : 0;
    }

    /// Finds impulses in the directions `along` that change each edge, dotted with its `probe`, by
    /// `wanted`. Overwrites `wanted` with their strengths, and adds their effect to `shift`.
    HX_INLINE static void solve(const Cluster& c, const Vec3* probe, const Vec3* along,
                                double* wanted, Vec3* shift) {
        double a[Edges][Edges], inverse[Edges];
        HX_UNROLL for (int k = 0; k < Edges; ++k) {
            HX_UNROLL for (int l = 0; l < Edges; ++l) {
                a[k][l] = (sign(l, head(k)) * c.inverse_mass[head(k)] -
                           sign(l, tail(k)) * c.inverse_mass[tail(k)]) *
                          dot(probe[k], along[l]);
            }
        }
        HX_UNROLL for (int k = 0; k < Edges; ++k) {
            inverse[k] = a[k][k] != 0 ? 1 / a[k][k] : 0;  // both ends may be held still
            HX_UNROLL for (int row = k + 1; row < Edges; ++row) {
                const double factor = a[row][k] * inverse[k];
                HX_UNROLL for (int l = k + 1; l < Edges; ++l) a[row][l] -= factor * a[k][l];
                wanted[row] -= factor * wanted[k];
            }
        }
        HX_UNROLL for (int k = Edges - 1; k >= 0; --k) {
            HX_UNROLL for (int l = k + 1; l < Edges; ++l) wanted[k] -= a[k][l] * wanted[l];
            wanted[k] *= inverse[k];
            shift[head(k)] += c.inverse_mass[head(k)] * wanted[k] * along[k];
            shift[tail(k)] -= c.inverse_mass[tail(k)] * wanted[k] * along[k];
        }
    }

    /// SHAKE by Newton's method. Returns an edge that will not converge, or -1.
    HX_INLINE static int shake(const Cluster& c, const Vec3* drifted, Vec3* shift) {
        int stuck = -1;
        for (int round = 0; round < 30; ++round) {
            Vec3 now[Edges];
            double wanted[Edges];
            stuck = -1;
            HX_UNROLL for (int k = 0; k < Edges; ++k) {
                now[k] = drifted[k] + shift[head(k)] - shift[tail(k)];
                wanted[k] = (c.length[k] * c.length[k] - dot(now[k], now[k])) / 2;
                const bool held = c.inverse_mass[head(k)] + c.inverse_mass[tail(k)] == 0;
                if (!held && !(std::fabs(wanted[k]) < 1e-7 * c.length[k] * c.length[k])) stuck = k;
            }
            solve(c, now, c.before, wanted, shift);  // a last iteration squares the error once more
            if (stuck < 0) break;
        }
        return stuck;
    }
};

template <class Work>
HX_INLINE void with_shape(const Cluster& c, const Work& work) {
    if (c.triangle) return work(ClusterShape<3, true>{});
    if (c.edges == 1) return work(ClusterShape<1, false>{});
    if (c.edges == 2) return work(ClusterShape<2, false>{});
    c.edges == 3 ? work(ClusterShape<3, false>{}) : work(ClusterShape<4, false>{});
}

/// Miyamoto and Kollman, J. Comput. Chem. 13, 952. Says whether there is a solution.
HX_INLINE bool settle(const Cluster& water, const Vec3* drifted, Vec3* shift) {
    const double share = water.inverse_mass[0] /
                         (water.inverse_mass[1] + 2 * water.inverse_mass[0]);  // of a hydrogen
    const Vec3 apex = -share * (drifted[0] + drifted[1]);
    const Vec3 normal = cross(water.before[0], water.before[1]), across = cross(apex, normal);
    const Vec3 ez = 1 / norm(normal) * normal, ex = 1 / norm(across) * across, ey = cross(ez, ex);
    const auto local = [&](Vec3 r) { return Vec3{dot(r, ex), dot(r, ey), dot(r, ez)}; };
    const Vec3 b0 = local(water.before[0]), c0 = local(water.before[1]);
    const Vec3 a = local(apex), b = a + local(drifted[0]), c = a + local(drifted[1]);

    const double half = water.length[2] / 2,
                 height = std::sqrt(water.length[0] * water.length[0] - half * half);
    const double above = 2 * share * height, below = height - above;
    const double sin_phi = a.z / above, cos_phi = std::sqrt(1 - sin_phi * sin_phi);
    const double sin_psi = (b.z - c.z) / (2 * half * cos_phi);
    const double x = -half * std::sqrt(1 - sin_psi * sin_psi), tilt = half * sin_psi * sin_phi;
    const double yb = -below * cos_phi - tilt, yc = -below * cos_phi + tilt;
    const double alpha = x * (b0.x - c0.x) + b0.y * yb + c0.y * yc;
    const double beta = x * (c0.y - b0.y) + b0.x * yb + c0.x * yc;
    const double gamma = b0.x * b.y - b.x * b0.y + c0.x * c.y - c.x * c0.y,
                 size2 = alpha * alpha + beta * beta;
    const double sine = (alpha * gamma - beta * std::sqrt(size2 - gamma * gamma)) / size2;
    const double cosine = std::sqrt(1 - sine * sine);
    if (!(cosine <= 1)) return false;
    const auto move = [&](double px, double py, Vec3 from) {
        return (px * cosine - py * sine - from.x) * ex + (px * sine + py * cosine - from.y) * ey;
    };
    shift[0] = move(0, above * cos_phi, a);
    shift[1] = move(x, yb, b);
    shift[2] = move(-x, yc, c);
    return true;
}

}  // namespace hx
