#include "run/failure.hpp"

#include "base/errors.hpp"
#include "primitives.hpp"
#include "state/blame.hpp"

namespace hx {

std::runtime_error blow_up(const State& state, Span<const Vec3> anchors) {
    const Particles& p = state.particles;
    const Span<const Vec3> position = p.position.span(), velocity = p.velocity.span();
    const Span<const Vec3> force = p.force.span();
    const Span<double> score = state.scores.overwrite(p.owned());
    backend::for_each(p.owned(), [=] HX_KERNEL(int i) {
        const bool finite = dot(velocity[i], velocity[i]) + dot(force[i], force[i]) < infinity;
        score[i] = finite ? nan_to_infinity(norm(position[i] - anchors[i])) : infinity;
    });
    const Culprit culprit = find_culprit(state, score);
    const std::string symptom =
        culprit.score < infinity
            ? text("jumped ", culprit.score, ", farther than the box is long, at a speed of ",
                   norm(culprit.velocity))
            : "no longer has a finite position and velocity";
    const std::string cause =
        culprit.mass == 0
            ? "Its mass is zero."
            : text("The likely cause is overlapping particles, or a time step (dt = ", state.dt,
                   ") too long for the forces.");
    return std::runtime_error(text("The simulation blew up at step ", state.step,
                                   ": the particle with tag ", culprit.tag, " ", symptom, ". ",
                                   cause));
}

void report_failure(State& state, const Outcome& outcome, Span<const Vec3> anchors) {
    state.revisions.raise(Source::positions);  // nothing derived from them can be trusted
    throw outcome.fault ? take_fault(state) : blow_up(state, anchors);
}

void report_any_fault(State& state) {
    double raised = state.faults.await() ? 1 : 0;
    state.ranks->reduce("a check of the bonds", {&raised, 1}, {});
    if (raised == 0) return;
    state.revisions.raise(Source::positions);
    throw take_fault(state);
}

void forget_early_forces(State& state) {
    state.faults.await();
    state.faults.clear();
    state.particles.force.assign_zeros(state.particles.owned());
}

}  // namespace hx
