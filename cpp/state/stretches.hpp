// A loop for kernels that work on a batch of items at a time, which on a GPU is one.
#pragma once

#include "lanes.hpp"

namespace hx {

/// The length of a stretch of bonded groups.
inline constexpr int group_stretch = backend::Lanes<double>::width == 1 ? 1 : 64;

/// Calls kernel(begin, end) for stretches of `Length` items, or of one on a GPU.
template <int Length = 128, class Kernel>
void for_each_stretch(int items, const Kernel& kernel) {
    constexpr int width = backend::Lanes<double>::width, each = width == 1 ? 1 : Length / width;
    backend::for_each_lane<double>((items + each - 1) / each, [=] HX_KERNEL(int lane) {
        const int begin = lane * each, left = items - begin;
        kernel(begin, begin + (left < each * width ? left : each * width));
    });
}

}  // namespace hx
