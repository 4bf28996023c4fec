#include "integrate/integrator.hpp"

namespace hx {

Outcome Integrator::advance(State& state, const Pass& pass, News news,
                            const std::function<void()>& meanwhile) {
    const Profile::Scope timed(state.profile, Phase::integration);
    for (int k = 0; k < std::ssize(methods); ++k) {
        methods[k]->index = k;
        methods[k]->prepare(state, pass);
    }
    phase = StepPhase::complete;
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
    // A drift's reduction waits for the kernels, and so for their faults. Without one, wait here.
    if (methods.empty() || !pass.opens) state.faults.await();

    std::array<double, 5> maxima{all.displacement2, all.speed2, state.faults.raised() ? 1.0 : 0.0,
                                 static_cast<double>(news.stop), news.seconds};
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
    return {nan_to_infinity(displacement), maxima[2] > 0,
            static_cast<Stop>(static_cast<int>(maxima[3])), maxima[4]};
}

}  // namespace hx
