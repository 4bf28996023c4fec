// Turns what went wrong in a step into one exception that is the same on every rank.
#pragma once

#include "integrate/integrator.hpp"

namespace hx {

/// Throws the fault that a kernel raised, such as a broken bond, or else names the particle that
/// has strayed farthest from its anchor. Collective.
[[noreturn]] void report_failure(State& state, const Outcome& outcome, Span<const Vec3> anchors);

/// Waits for the kernels, and throws if one has raised a fault on any rank. Collective.
void report_any_fault(State& state);

/// Drops forces that were computed for particles that had already blown up, and the faults that
/// came of that. They would make the report blame the wrong particle.
void forget_early_forces(State& state);

}  // namespace hx
