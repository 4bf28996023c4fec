// Rigid triangles with two equal sides and masses, as in water, which are solved in lanes.
#pragma once

#include "constrain/cluster.hpp"
#include "paired_lanes.hpp"

namespace hx {

/// One array for each property of the triangles, whose apex is member 0. The arrays are padded to
/// whole lanes with copies of the last triangle.
struct Waters {
    using L = backend::PairedLanes<double>;
    using T = L::T;
    using Shape = ClusterShape<3, true>;
    using Number = Vector3<T>;

    int count;
    Span<const Water> water;
    Span<Vec3> before[2];  // the sides before the drift

    static int padded(int count) { return (count + L::width - 1) / L::width * L::width; }

    /// The values of one member of the triangles from `first` on.
    HX_DEVICE Number gather(Span<const Vec3> values, int first, int member) const {
        return L::fetch([&](int lane) { return &values[water[first + lane].member[member]]; });
    }
    HX_DEVICE void scatter(const Number& lanes, Span<Vec3> values, int first, int member) const {
        int index[L::width];
        HX_UNROLL for (int lane = 0; lane < L::width; ++lane) index[lane] =
            water[first + lane].member[member];
        L::scatter(lanes, values.data, index);
    }
    HX_DEVICE T inverse_mass(int first, int which) const {
        return L::generate([&](int lane) { return water[first + lane].inverse_mass[which]; });
    }
    HX_DEVICE T length(int first, int which) const {
        return L::generate([&](int lane) { return water[first + lane].length[which]; });
    }

    /// The vectors from the apex to the two other members, by their nearest images.
    HX_DEVICE void sides(Span<const Vec3> position, const Box& box, int first, Number* side) const {
        const Number apex = gather(position, first, 0);
        const T safe(0.49 * box.least_width());
        HX_UNROLL for (int k = 0; k < 2; ++k) {
            side[k] = gather(position, first, k + 1) - apex;
            if (L::bits(safe * safe < dot(side[k], side[k])) != 0) side[k] = box.shortest(side[k]);
        }
    }

    /// SETTLE (Miyamoto and Kollman, J. Comput. Chem. 13, 952). Returns a bit for each lane that
    /// has a solution.
    HX_DEVICE unsigned settle(int first, const Number* drifted, Number* shift) const {
        const T one(1), apex_weight = inverse_mass(first, 0);
        const T share =
            apex_weight / (inverse_mass(first, 1) + T(2) * apex_weight);  // of a hydrogen
        const Number old[] = {L::load(&before[0][first]), L::load(&before[1][first])};
        const Number apex = -share * (drifted[0] + drifted[1]);
        const Number normal = cross(old[0], old[1]), across = cross(apex, normal);
        const Number ez = one / sqrt(dot(normal, normal)) * normal,
                     ex = one / sqrt(dot(across, across)) * across, ey = cross(ez, ex);
        const auto local = [&](Number r) { return Number{dot(r, ex), dot(r, ey), dot(r, ez)}; };
        const Number b0 = local(old[0]), c0 = local(old[1]);
        const Number a = local(apex), b = a + local(drifted[0]), c = a + local(drifted[1]);

        const T side = length(first, 0), half = T(0.5) * length(first, 1),
                height = sqrt(side * side - half * half);
        const T above = T(2) * share * height, below = height - above;
        const T sin_phi = a.z / above, cos_phi = sqrt(one - sin_phi * sin_phi);
        const T sin_psi = (b.z - c.z) / (T(2) * half * cos_phi);
        const T x = -half * sqrt(one - sin_psi * sin_psi), tilt = half * sin_psi * sin_phi;
        const T yb = -below * cos_phi - tilt, yc = -below * cos_phi + tilt;
        const T alpha = x * (b0.x - c0.x) + b0.y * yb + c0.y * yc;
        const T beta = x * (c0.y - b0.y) + b0.x * yb + c0.x * yc;
        const T gamma = b0.x * b.y - b.x * b0.y + c0.x * c.y - c.x * c0.y,
                size2 = alpha * alpha + beta * beta;
        const T sine = (alpha * gamma - beta * sqrt(size2 - gamma * gamma)) / size2;
        const T cosine = sqrt(one - sine * sine);
        const auto move = [&](T px, T py, Number from) {
            return (px * cosine - py * sine - from.x) * ex +
                   (px * sine + py * cosine - from.y) * ey;
        };
        shift[0] = move(T(0), above * cos_phi, a);
        shift[1] = move(x, yb, b);
        shift[2] = move(-x, yc, c);
        return L::bits(cosine <= one);
    }

    /// One triangle as the solver of any cluster takes it.
    HX_DEVICE Cluster as_cluster(int index) const {
        const Water& w = water[index];
        const Vec3 a = before[0][index], b = before[1][index];
        return {3,
                true,
                {w.member[0], w.member[1], w.member[2]},
                {w.inverse_mass[0], w.inverse_mass[1], w.inverse_mass[1]},
                {w.length[0], w.length[0], w.length[1]},
                {a, b, b - a}};
    }
};

}  // namespace hx
