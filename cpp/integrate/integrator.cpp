#include "integrate/integrator.hpp"

#include "base/errors.hpp"
#include "primitives.hpp"

namespace hx {

void Integrator::prepare(State& state, const Pass& pass) {
    for (int k = 0; k < std::ssize(methods); ++k) methods[k]->prepare(state, pass, k);
}

double Integrator::advance(State& state, const Pass& pass) {
    owed_ = false;
    double farthest = 0;
    for (const auto& method : methods) farthest = std::max(farthest, method->advance(state, pass));
    return farthest;
}

double Integrator::kick_and_drift(State& state, Span<const Vec3> anchors) {
    const bool owed = owed_;
    if (std::ranges::any_of(methods, &Method::reads_velocities)) close_step(state);
    prepare(state, {dt, owed, true, anchors});
    return advance(state, {dt, owed_, true, anchors});
}

bool Integrator::close_step(State& state) {
    if (!owed_) return true;
    const Pass pass{dt, true, false, {}};
    prepare(state, pass);
    return advance(state, pass) < infinity;
}

std::runtime_error blow_up(const State& state, Span<const Vec3> anchors, double dt) {
    const Particles& p = state.particles;
    const Span<const Vec3> position = p.position.span(), velocity = p.velocity.span();
    Array<double> scores;
    const Span<double> score = scores.overwrite(p.owned());
    backend::for_each(p.owned(), [=] HX_KERNEL(int i) {
        const bool finite = dot(velocity[i], velocity[i]) < infinity;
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
            : text("The likely cause is overlapping particles, or a time step (dt = ", dt,
                   ") too long for the forces.");
    return std::runtime_error(text("The simulation blew up at step ", state.step,
                                   ": the particle with tag ", culprit.tag, " ", symptom, ". ",
                                   cause));
}

}  // namespace hx
