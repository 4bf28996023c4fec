// Integer atomics for kernels. Use them only where the outcome does not depend on who comes first.
#pragma once

#include "base/portability.hpp"

namespace hx {

/// Stores `desired` if the place holds `expected`. Returns what it held before.
HX_DEVICE int compare_and_swap(int* place, int expected, int desired) {  // NOLINT(*-non-const-*)
#ifdef __CUDACC__
    return atomicCAS(place, expected, desired);
#else
    return __sync_val_compare_and_swap(place, expected, desired);
#endif
}

}  // namespace hx
