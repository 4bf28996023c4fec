#pragma once

#include "primitives.hpp"

namespace hx {

/// Uploads a small value as a kernel's argument, for which the host need not wait.
template <class T>
void put_on_device(T* place, const T& value) {
    backend::once([=] HX_KERNEL() { *place = value; });
}

}  // namespace hx
