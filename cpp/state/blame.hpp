// Collective accounts of what went wrong, the same on every rank.
#pragma once

#include <stdexcept>

#include "state/state.hpp"

namespace hx {

/// The particle with the highest score on any rank. Of several, it is the one with the lowest tag.
struct Culprit {
    double score = -infinity;
    std::uint32_t tag = 0;
    Vec3 position{}, velocity{};
    double mass = 0;
};
Culprit find_culprit(const State& state, Span<const double> score);

/// Describes and clears the fault that some rank has.
std::runtime_error take_fault(State& state);

}  // namespace hx
