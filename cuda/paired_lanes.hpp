// A GPU hides latency by its many threads, so here a pair of registers is still one lane.
#pragma once

#include "lanes.hpp"

namespace hx::backend {

template <class Real>
struct PairedLanes : Lanes<Real> {
    template <class Of>
    HX_DEVICE static auto by_register(const Of& of) {
        return of(0);
    }
    HX_DEVICE static Real half(Real a, int) { return a; }
};

}  // namespace hx::backend
