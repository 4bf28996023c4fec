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
    template <class T>
    HX_INLINE Vector3<T> snap(Vector3<T> r) const {
        const Vector3<T> shift{T(rounder_), T(rounder_), T(rounder_)};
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

    /// A distance as a fraction of each width. It is rounded up, so that a particle at exactly that
    /// distance from a face counts as within the layer.
    Vec3 layer(double distance) const {
        const auto along = [&](int axis) {
            return axis < dimensions() ? distance / width(axis) + 1e-12 : 0;
        };
        return {along(0), along(1), along(2)};
    }

    /// Coordinates along the edges, in [0, 1) inside the box.
    template <class T>
    HX_INLINE Vector3<T> fraction(Vector3<T> r) const {
        return centred(r) + Vector3<T>{T(0.5), T(0.5), T(0.5)};
    }

    /// Coordinates along the edges, measured from the centre of the box.
    template <class T = double>
    HX_INLINE Vector3<T> centred(Vector3<T> r) const {
        const T z = r.z * T(inverse_length_.z);
        const T y = (r.y - z * T(c_.y)) * T(inverse_length_.y);
        const T x = (r.x - y * T(b_.x) - z * T(c_.x)) * T(inverse_length_.x);
        return {x, y, z};
    }

    HX_INLINE Vec3 translation(Int3 n) const { return along_edges(vector_cast<double>(n)); }

    /// The periodic image in which r lies. A point on a face, to rounding, goes to the lower one.
    HX_INLINE Int3 image_of(Vec3 r) const { return vector_cast<int>(whole_edges(r, face_tie)); }

    /// The lattice vector to take from a separation to bring it within half a box.
    HX_INLINE Int3 nearest_image(Vec3 separation) const {
        return vector_cast<int>(whole_edges(separation, 0));
    }

    /// Brings a separation within half a box.
    template <class T>
    HX_INLINE Vector3<T> shortest(Vector3<T> separation) const {
        return separation - along_edges(whole_edges(separation, 0));
    }

    template <class T>
    HX_INLINE Vector3<T> wrapped(Vector3<T> r) const {
        return r - along_edges(whole_edges(r, face_tie));
    }

    /// The gradient of the coordinate along an edge.
    HX_INLINE Vec3 reciprocal(int axis) const {
        return {centred({1, 0, 0})[axis], centred({0, 1, 0})[axis], centred({0, 0, 1})[axis]};
    }

    /// `translation`, `image_of` and `nearest_image` with the whole numbers in floating point.
    template <class T>
    HX_INLINE Vector3<T> along_edges(Vector3<T> n) const {
        return {n.x * T(a_.x) + n.y * T(b_.x) + n.z * T(c_.x), n.y * T(b_.y) + n.z * T(c_.y),
                n.z * T(c_.z)};
    }

    template <class T>
    HX_INLINE Vector3<T> whole_edges(Vector3<T> r, double tie = face_tie) const {
        Vector3<T> s = fraction(r);
        if (tie != 0) s += {T(tie), T(tie), T(tie)};
        return {floor(s.x), floor(s.y), floor(s.z)};
    }

  private:
    static constexpr double face_tie = 4e-15;

    Vec3 a_{}, b_{}, c_{}, inverse_length_{};
    double rounder_ = 0;
};

/// Carries a particle from one box to another, keeping its periodic image.
struct BoxChange {
    Box from, to;
    Triangular deformation;

    template <class T>
    HX_INLINE Vector3<T> operator()(Vector3<T> r, bool deformed) const {
        if (deformed && !to.on_grid()) return deformation * r;
        const Vector3<T> n = from.whole_edges(r), inside = r - from.along_edges(n);
        return to.snap(deformed ? deformation * inside : inside) + to.along_edges(n);
    }
};

}  // namespace hx
