// The local frames in which multipoles are given. An atom and up to three neighbours define the
// axes, and a torque on the multipole becomes forces on those atoms.
#pragma once

#include "force/amoeba/groups.hpp"
#include "force/amoeba/poles.hpp"

namespace hx::amoeba {

/// Z and X are sums of unit vectors to the neighbours, chosen by the kind of frame (`in_z` and
/// `in_x`). The z axis lies along Z, and the x axis in the plane of Z and X.
class Frame {
  public:
    enum Kind : int { none, z_only, z_then_x, bisector, z_bisect, three_fold };

    HX_DEVICE Frame(const GroupWalk<6>& groups, const Term<6>& term, int kind) : kind_(kind) {
        HX_UNROLL for (int m = 0; m < 3; ++m) {
            arm_[m] = groups.from_to(term.member[0], term.member[m + 1]);
            unit_[m] = 1 / norm(arm_[m]) * arm_[m];
        }
        Vec3 Z{}, X{};
        HX_UNROLL for (int m = 0; m < 3; ++m) {
            Z += in_z(m) * unit_[m];
            X += in_x(m) * unit_[m];
        }
        z_length_ = norm(Z);
        z_ = 1 / z_length_ * Z;
        if (kind == z_only) X = std::fabs(z_.x) < 0.866 ? Vec3{1, 0, 0} : Vec3{0, 1, 0};
        x_along_z_ = dot(X, z_);
        x_length_ = norm(X - x_along_z_ * z_);
        x_ = 1 / x_length_ * (X - x_along_z_ * z_);
        // A third neighbour, which the axes do not need, gives the chirality of the centre.
        mirrored_ =
            kind == z_then_x && term.size() == 4 && dot(cross(arm_[0], arm_[1]), arm_[2]) > 0;
    }

    /// The vector from the central atom to its mth neighbour.
    HX_DEVICE Vec3 arm(int m) const { return arm_[m]; }

    HX_DEVICE Pole<double> to_laboratory(const Pole<double>& local) const {
        const Vec3 y = (mirrored_ ? -1.0 : 1.0) * cross(z_, x_);
        const auto turned = [&](Vec3 v) { return v.x * x_ + v.y * y + v.z * z_; };
        const Tensor Q = Tensor::of(local.Q);
        return {local.q, turned(local.d),
                outer(x_, turned(Q.x)) + outer(y, turned(Q.y)) + outer(z_, turned(Q.z))};
    }

    struct Push {
        Vec3 force, lever;
    };
    /// Returns the force on the member at `place` that does the same work as the torque when that
    /// member moves, and the member's offset from the central atom.
    HX_DEVICE Push push(Vec3 torque, int place) const {
        const Vec3 on_X = dot(torque, z_) / x_length_ * cross(z_, x_);
        const Vec3 on_z = cross(torque, z_) - x_along_z_ * on_X;
        const Vec3 on_Z = 1 / z_length_ * (on_z - dot(on_z, z_) * z_);
        Push result{};
        HX_UNROLL for (int m = 0; m < 3; ++m) {
            const Vec3 on_unit = in_z(m) * on_Z + in_x(m) * on_X;
            const Vec3 force = 1 / norm(arm_[m]) * (on_unit - dot(on_unit, unit_[m]) * unit_[m]);
            if (place == 0) result.force -= force;
            if (place == m + 1) result = {force, arm_[m]};
        }
        return result;
    }

  private:
    HX_DEVICE double in_z(int m) const {
        return m == 0 || kind_ == three_fold || (m == 1 && kind_ == bisector) ? 1 : 0;
    }
    HX_DEVICE double in_x(int m) const {
        return (m == 1 && kind_ != z_only) || (m == 2 && kind_ == z_bisect) ? 1 : 0;
    }

    int kind_;
    bool mirrored_;
    Vec3 arm_[3], unit_[3], z_, x_;
    double z_length_, x_length_, x_along_z_;
};

/// The torque on a multipole, from the first and second derivatives of the potential at its place.
HX_INLINE Vec3 torque_on(const Pole<double>& pole, Vec3 slope, const Virial& curvature) {
    const Tensor Q = Tensor::of(pole.Q), H = Tensor::of(curvature);
    return cross(slope, pole.d) + 2.0 * (cross(H.x, Q.x) + cross(H.y, Q.y) + cross(H.z, Q.z));
}

}  // namespace hx::amoeba
