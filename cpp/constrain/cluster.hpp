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
};

/// A triangle that moves freely, and whose member 0 is the apex of two equal sides and masses.
struct Water {
    int member[3];
    double inverse_mass[2];  // of the apex, and of each of the others
    double length[2];        // of a side, and of the base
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
    template <class T>
    HX_INLINE static void solve(const T* inverse_mass, const Vector3<T>* probe,
                                const Vector3<T>* along, T* wanted, Vector3<T>* shift) {
        T a[Edges][Edges], inverse[Edges];
        HX_UNROLL for (int k = 0; k < Edges; ++k) {
            HX_UNROLL for (int l = 0; l < Edges; ++l) {
                a[k][l] = (T(sign(l, head(k))) * inverse_mass[head(k)] -
                           T(sign(l, tail(k))) * inverse_mass[tail(k)]) *
                          dot(probe[k], along[l]);
            }
        }
        HX_UNROLL for (int k = 0; k < Edges; ++k) {
            // Both ends may be held still.
            inverse[k] = where(a[k][k] <= T(0) && T(0) <= a[k][k], T(0), T(1) / a[k][k]);
            HX_UNROLL for (int row = k + 1; row < Edges; ++row) {
                const T factor = a[row][k] * inverse[k];
                HX_UNROLL for (int l = k + 1; l < Edges; ++l) a[row][l] =
                    a[row][l] - factor * a[k][l];
                wanted[row] = wanted[row] - factor * wanted[k];
            }
        }
        HX_UNROLL for (int k = Edges - 1; k >= 0; --k) {
            HX_UNROLL for (int l = k + 1; l < Edges; ++l) wanted[k] =
                wanted[k] - a[k][l] * wanted[l];
            wanted[k] = wanted[k] * inverse[k];
            shift[head(k)] += inverse_mass[head(k)] * wanted[k] * along[k];
            shift[tail(k)] -= inverse_mass[tail(k)] * wanted[k] * along[k];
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
            solve(c.inverse_mass, now, c.before, wanted,
                  shift);  // a last iteration squares the error once more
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

}  // namespace hx
