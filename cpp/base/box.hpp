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
    /// The host and the device find the same edges, as `fma` leaves a compiler nothing to fuse.
    HX_INLINE explicit Box(const std::array<double, 6>& p, bool on_grid = false)
        : a_{p[0], 0, 0},
          b_{std::fma(p[3], p[1], 0.0), p[1], 0},
          c_{std::fma(p[4], p[2], 0.0), std::fma(p[5], p[2], 0.0), p[2]} {
        if (on_grid) rounder_ = std::ldexp(1.5, std::ilogb(longest_edge()) + 8);
        a_ = snap(a_);
        b_ = snap(b_);
        c_ = snap(c_);
        inverse_length_ = {1 / a_.x, 1 / b_.y, c_.z > 0 ? 1 / c_.z : 0};
        least_width_ = std::fmin(std::fmin(width(0), width(1)), width(dimensions() - 1));
    }

    /// The parameters of this box after a deformation.
    HX_INLINE std::array<double, 6> deformed(const Triangular& deformation) const {
        const Triangular h = deformation * matrix();
        return {h.xx, h.yy, dimensions() == 2 ? 0 : h.zz, h.xy / h.yy, h.xz / h.zz, h.yz / h.zz};
    }

    HX_INLINE bool on_grid() const { return rounder_ != 0; }
    template <class T>
    HX_INLINE Vector3<T> snap(Vector3<T> r) const {
        const Vector3<T> shift{T(rounder_), T(rounder_), T(rounder_)};
        return on_grid() ? (r + shift) - shift : r;
    }

    /// The edges as columns. A flat box has a third of unit length.
    HX_INLINE Triangular matrix() const {
        return {a_.x, b_.x, c_.x, b_.y, c_.y, dimensions() == 3 ? c_.z : 1};
    }

    HX_INLINE int dimensions() const { return c_.z > 0 ? 3 : 2; }
    HX_INLINE Vec3 edge(int axis) const { return axis == 0 ? a_ : axis == 1 ? b_ : c_; }

    /// The area, in two dimensions.
    HX_INLINE double volume() const { return a_.x * b_.y * (dimensions() == 3 ? c_.z : 1); }

    /// The distance between the two faces that `axis` crosses.
    HX_INLINE double width(int axis) const {
        if (axis >= dimensions()) return 0;
        const Vec3 c = dimensions() == 3 ? c_ : Vec3{0, 0, 1};
        return volume() / norm(axis == 0 ? cross(b_, c) : axis == 1 ? cross(c, a_) : cross(a_, b_));
    }

    HX_INLINE double least_width() const { return least_width_; }

    HX_INLINE double longest_edge() const {
        return std::fmax(norm(a_), std::fmax(norm(b_), norm(c_)));
    }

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

    /// The same, and quicker if the separation is short already.
    HX_INLINE Vec3 nearest(Vec3 d) const {
        const bool near = std::fabs(d.x) + std::fabs(d.y) + std::fabs(d.z) <= 0.49 * least_width_;
        return near ? d : shortest(d);
    }

    /// The image that OpenMM chooses. Whole edges are taken off, from the last to the first, until
    /// the separation lies in the brick of sides Lx, Ly and Lz. That is the `shortest` for all that
    /// is shorter than half the least width, and in a tilted box often a nearer one for the rest.
    HX_INLINE Vec3 in_brick(Vec3 d) const {
        const double k = std::floor(d.z * inverse_length_.z + 0.5);
        const double y = d.y - k * c_.y, j = std::floor(y * inverse_length_.y + 0.5);
        const double x = d.x - k * c_.x - j * b_.x, i = std::floor(x * inverse_length_.x + 0.5);
        return {x - i * a_.x, y - j * b_.y, d.z - k * c_.z};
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
    double rounder_ = 0, least_width_ = 0;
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
