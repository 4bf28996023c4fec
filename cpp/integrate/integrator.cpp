#include "integrate/integrator.hpp"

#include "base/errors.hpp"
#include "primitives.hpp"
#include "state/blame.hpp"

namespace hx {

Outcome Integrator::advance(State& state, Pass pass, News news,
                            const std::function<void()>& meanwhile) {
    const Profile::Scope timed(state.profile, Phase::integration);
    pass.closes = owed_;
    for (int k = 0; k < std::ssize(methods); ++k) {
        methods[k]->index = k;
        methods[k]->prepare(state, pass);
    }
    owed_ = false;
    Tally all;
    std::vector<std::size_t> first_sum, end_of_sums;
    for (const auto& method : methods) {
        const Tally tally = method->advance(state, pass);
        all.displacement2 = std::max(all.displacement2, tally.displacement2);
        all.speed2 = std::max(all.speed2, tally.speed2);
        first_sum.push_back(all.sums.size());
        all.sums.insert(all.sums.end(), tally.sums.begin(), tally.sums.end());
        if (method->rotational_freedom > 0) all.sums.push_back(method->turn(state, pass));
        end_of_sums.push_back(all.sums.size());
    }
    if (methods.empty() || !pass.opens) state.faults.await();  // no reduction may have waited

    std::array<double, 5> maxima{all.displacement2, all.speed2, state.faults.raised() ? 1.0 : 0.0,
                                 1.0 * news.stop, news.seconds};
    state.ranks->reduce(pass.opens ? "a time step" : "the end of a time step", maxima, all.sums,
                        meanwhile);
    std::vector<double> sums(all.sums.size());
    std::ranges::transform(all.sums, sums.begin(), &ExactSum::value);

    double overshoot = 0;
    for (std::size_t k = 0; k < methods.size(); ++k) {
        if (methods[k]->rotational_freedom > 0)
            methods[k]->conclude_turn(state, pass, sums[end_of_sums[k] - 1]);
        overshoot = std::max(
            overshoot, methods[k]->conclude(state, pass, std::span(sums).subspan(first_sum[k])));
    }
    const double displacement = std::sqrt(maxima[0]) + overshoot * std::sqrt(maxima[1]);
    return {nan_to_infinity(displacement), maxima[2] > 0, static_cast<int>(maxima[3]), maxima[4]};
}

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

}  // namespace hx
