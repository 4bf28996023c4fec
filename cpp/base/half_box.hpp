// A guard for geometry that is built from nearest images.
#pragma once

#include <cmath>

#include "base/box.hpp"

namespace hx {

/// Whether a separation, taken by its nearest image, is close to where that image would become
/// another. No step takes one from here to half the box unnoticed.
HX_INLINE bool nears_half_box(const Box& box, Vec3 separation) {
    const Vec3 s = box.centred(separation);
    return std::fmax(std::fabs(s.x), std::fmax(std::fabs(s.y), std::fabs(s.z))) > 0.45;
}

}  // namespace hx
