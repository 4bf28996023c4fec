// The local frames in which multipoles are given. An atom and up to three neighbours define the
// axes, and a torque on the multipole becomes forces on those atoms.
#pragma once

#include "force/amoeba/groups.hpp"
#include "force/amoeba/poles.hpp"

namespace hx::amoeba {

struct FrameKind {
    enum : int { none, z_only, z_then_x, bisector, z_bisect, three_fold };
};

/// Z and X are sums of unit vectors to the neighbours, chosen by the kind of frame (`in_z` and
/// `in_x`). The z axis lies along Z, and the x axis in the plane of Z and X.
template <class Real>
class Frame : public FrameKind {
  public:
    using Vector = Vector3<Real>;

    HX_DEVICE Frame(const GroupWalk<6>& groups, const Term<6>& term, int kind) : kind_(kind) {
        HX_UNROLL for (int m = 0; m < 3; ++m) {
            arm_[m] = vector_cast<Real>(groups.from_to(term.member[0], term.member[m + 1]));
            unit_[m] = 1 / length(arm_[m]) * arm_[m];
        }
        Vector Z{}, X{};
        HX_UNROLL for (int m = 0; m < 3; ++m) {
            Z += in_z(m) * unit_[m];
            X += in_x(m) * unit_[m];
        }
        z_length_ = length(Z);
        z_ = 1 / z_length_ * Z;
        if (kind == z_only) X = std::fabs(z_.x) < Real(0.866) ? Vector{1, 0, 0} : Vector{0, 1, 0};
        x_along_z_ = dot(X, z_);
        x_length_ = length(X - x_along_z_ * z_);
        x_ = 1 / x_length_ * (X - x_along_z_ * z_);
        // A third neighbour, which the axes do not need, gives the chirality of the centre.
        mirrored_ =
            kind == z_then_x && term.size() == 4 && dot(cross(arm_[0], arm_[1]), arm_[2]) > 0;
    }

    /// The vector from the central atom to its mth neighbour.
    HX_DEVICE Vector arm(int m) const { return arm_[m]; }

    HX_DEVICE Pole<Real> to_laboratory(const Pole<Real>& local) const {
        const Vector y = Real(mirrored_ ? -1 : 1) * cross(z_, x_);
        const auto turned = [&](Vector v) { return v.x * x_ + v.y * y + v.z * z_; };
        const auto Q = rows_of(local.Q);
        return {local.q, turned(local.d),
                outer(x_, turned(Q.x)) + outer(y, turned(Q.y)) + outer(z_, turned(Q.z))};
    }

    struct Push {
        Vector force, lever;
    };
    /// Returns the force on the member at `place` that does the same work as the torque when that
    /// member moves, and the member's offset from the central atom.
    HX_DEVICE Push push(Vector torque, int place) const {
        const Vector on_X = dot(torque, z_) / x_length_ * cross(z_, x_);
        const Vector on_z = cross(torque, z_) - x_along_z_ * on_X;
        const Vector on_Z = 1 / z_length_ * (on_z - dot(on_z, z_) * z_);
        Push result{};
        HX_UNROLL for (int m = 0; m < 3; ++m) {
            const Vector on_unit = in_z(m) * on_Z + in_x(m) * on_X;
            const Vector force =
                1 / length(arm_[m]) * (on_unit - dot(on_unit, unit_[m]) * unit_[m]);
            if (place == 0) result.force -= force;
            if (place == m + 1) result = {force, arm_[m]};
        }
        return result;
    }

  private:
    HX_DEVICE static Real length(Vector v) { return sqrt(dot(v, v)); }
    HX_DEVICE Real in_z(int m) const {
        return m == 0 || kind_ == three_fold || (m == 1 && kind_ == bisector) ? 1 : 0;
    }
    HX_DEVICE Real in_x(int m) const {
        return (m == 1 && kind_ != z_only) || (m == 2 && kind_ == z_bisect) ? 1 : 0;
    }

    int kind_;
    bool mirrored_;
    Vector arm_[3], unit_[3], z_, x_;
    Real z_length_, x_length_, x_along_z_;
};

/// The torque on a multipole, from the first and second derivatives of the potential at its place.
template <class Real>
HX_INLINE Vector3<Real> torque_on(const Pole<Real>& pole, Vector3<Real> slope,
                                  const Symmetric<Real>& curvature) {
    const auto Q = rows_of(pole.Q), H = rows_of(curvature);
    return cross(slope, pole.d) + Real{2} * (cross(H.x, Q.x) + cross(H.y, Q.y) + cross(H.z, Q.z));
}

}  // namespace hx::amoeba
