// Standard algorithms that device code lacks.
#pragma once

#include <bit>
#include <cstdint>

#include "base/portability.hpp"

namespace hx {

HX_INLINE int count_bits(std::uint32_t word) {
#ifdef __CUDA_ARCH__
    return __popc(word);
#else
    return std::popcount(word);
#endif
}

/// The index of the lowest bit that is set.
HX_INLINE int lowest_bit(std::uint32_t word) {
#ifdef __CUDA_ARCH__
    return __popc(~word & (word - 1));
#else
    return std::countr_zero(word);
#endif
}

/// The number of sorted values that are less than `key`.
template <class T>
HX_INLINE int lower_bound(const T* values, int count, T key) {
    int low = 0;
    for (int high = count; low < high;) {
        const int middle = low + (high - low) / 2;
        if (values[middle] < key) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

}  // namespace hx
