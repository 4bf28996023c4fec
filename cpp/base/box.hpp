// The periodic triclinic cell, centred on the origin.
#pragma once

#include <array>

#include "base/matrix.hpp"

namespace hx {

class Box {
  public:
    Box() = default;

    /// From (Lx, Ly, Lz, xy, xz, yz). Lz = 0 makes the box two-dimensional.
    /// `on_grid` rounds the edges to 2^-44 of the longest, as `snap` does positions. Shifts by the
    /// edges are then exact, so a separation does not depend on when a particle was wrapped.
    explicit Box(const std::array<double, 6>& p, bool on_grid = false)
        : a_{p[0], 0, 0}, b_{p[3] * p[1], p[1], 0}, c_{p[4] * p[2], p[5] * p[2], p[2]} {
        if (on_grid) rounder_ = std::ldexp(1.5, std::ilogb(longest_edge()) + 8);
        for (Vec3* edge : {&a_, &b_, &c_}) *edge = snap(*edge);
        inverse_length_ = {1 / a_.x, 1 / b_.y, c_.z > 0 ? 1 / c_.z : 0};
    }

    HX_INLINE bool on_grid() const { return rounder_ != 0; }
    HX_INLINE Vec3 snap(Vec3 r) const {
        const Vec3 shift{rounder_, rounder_, rounder_};
        return on_grid() ? (r + shift) - shift : r;
    }

    /// The edges as columns. A flat box has a third of unit length.
    Triangular matrix() const {
        return {a_.x, b_.x, c_.x, b_.y, c_.y, dimensions() == 3 ? c_.z : 1};
    }

    HX_INLINE int dimensions() const { return c_.z > 0 ? 3 : 2; }
    HX_INLINE Vec3 edge(int axis) const { return axis == 0 ? a_ : axis == 1 ? b_ : c_; }

    /// The area, in two dimensions.
    double volume() const { return a_.x * b_.y * (dimensions() == 3 ? c_.z : 1); }

    /// The distance between the two faces that `axis` crosses.
    double width(int axis) const {
        if (axis >= dimensions()) return 0;
        const std::array edges{a_, b_, dimensions() == 3 ? c_ : Vec3{0, 0, 1}};
        return volume() / norm(cross(edges[(axis + 1) % 3], edges[(axis + 2) % 3]));
    }

    double least_width() const { return std::min({width(0), width(1), width(dimensions() - 1)}); }

    double longest_edge() const { return std::fmax(norm(a_), std::fmax(norm(b_), norm(c_))); }

    /// A distance as a fraction of each width, rounded up so that no tie is lost.
    Vec3 layer(double distance) const {
        const auto along = [&](int axis) {
            return axis < dimensions() ? distance / width(axis) + 1e-12 : 0;
        };
        return {along(0), along(1), along(2)};
    }

    /// Coordinates along the edges, in [0, 1) inside the box.
    HX_INLINE Vec3 fraction(Vec3 r) const { return centred(r) + Vec3{0.5, 0.5, 0.5}; }

    /// The same, from the centre.
    HX_INLINE Vec3 centred(Vec3 r) const {
        const double z = r.z * inverse_length_.z;
        const double y = (r.y - z * c_.y) * inverse_length_.y;
        const double x = (r.x - y * b_.x - z * c_.x) * inverse_length_.x;
        return {x, y, z};
    }

    HX_INLINE Vec3 translation(Int3 n) const {
        return {n.x * a_.x + n.y * b_.x + n.z * c_.x, n.y * b_.y + n.z * c_.y, n.z * c_.z};
    }

    /// The periodic image in which r lies. A point on a face, to rounding, goes to the lower one.
    HX_INLINE Int3 image_of(Vec3 r) const {
        constexpr double tie = 4e-15;
        const Vec3 s = fraction(r);
        return vector_cast<int>(
            Vec3{std::floor(s.x + tie), std::floor(s.y + tie), std::floor(s.z + tie)});
    }

    /// The lattice vector to take from a separation to bring it within half a box.
    HX_INLINE Int3 nearest_image(Vec3 separation) const {
        const Vec3 s = fraction(separation);
        return vector_cast<int>(Vec3{std::floor(s.x), std::floor(s.y), std::floor(s.z)});
    }

    /// Brings a separation within half a box.
    HX_INLINE Vec3 shortest(Vec3 separation) const {
        return separation - translation(nearest_image(separation));
    }

    HX_INLINE Vec3 wrapped(Vec3 r) const { return r - translation(image_of(r)); }

    /// The gradient of the coordinate along an edge.
    HX_INLINE Vec3 reciprocal(int axis) const {
        return {centred({1, 0, 0})[axis], centred({0, 1, 0})[axis], centred({0, 0, 1})[axis]};
    }

  private:
    Vec3 a_{}, b_{}, c_{}, inverse_length_{};
    double rounder_ = 0;
};

/// Carries a particle from one box to another, keeping its periodic image.
struct BoxChange {
    Box from, to;
    Triangular deformation;

    HX_INLINE Vec3 operator()(Vec3 r, bool deformed) const {
        if (deformed && !to.on_grid()) return deformation * r;
        const Int3 n = from.image_of(r);
        const Vec3 inside = r - from.translation(n);
        return to.snap(deformed ? deformation * inside : inside) + to.translation(n);
    }
};

}  // namespace hx
