// The periodic image of a separation that OpenMM chooses.
#pragma once

#include "base/box.hpp"

namespace hx {

/// Takes off whole edges, from the last to the first, until the separation lies in the brick of
/// sides Lx, Ly and Lz. It finds the same image as Box::shortest for all
/// that is shorter than half of the box's least width, and in a tilted box often a nearer one for
/// the rest.
class BrickImage {
  public:
    explicit BrickImage(const Box& box)
        : a_(box.edge(0)),
          b_(box.edge(1)),
          c_(box.edge(2)),
          inverse_{1 / a_.x, 1 / b_.y, c_.z > 0 ? 1 / c_.z : 0} {}

    template <class T>
    HX_INLINE Vector3<T> operator()(Vector3<T> d) const {
        const T k = floor(d.z * T(inverse_.z) + T(0.5));
        const T y = d.y - k * T(c_.y), j = floor(y * T(inverse_.y) + T(0.5));
        const T x = d.x - k * T(c_.x) - j * T(b_.x), i = floor(x * T(inverse_.x) + T(0.5));
        return {x - i * T(a_.x), y - j * T(b_.y), d.z - k * T(c_.z)};
    }

  private:
    Vec3 a_, b_, c_, inverse_;
};

}  // namespace hx
