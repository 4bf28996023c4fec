#include "integrate/integrator.hpp"

#include "base/errors.hpp"
#include "base/put.hpp"

namespace hx {

void throw_if_stalled(Stall stall, std::uint64_t step) {
    if (stall == Stall::nothing_to_rescale) {
        throw std::runtime_error(
            "The thermostat cannot rescale velocities that are all zero. "
            "Call state.thermalize_particle_momenta first.");
    }
    if (stall == Stall::box_blew_up) {
        throw std::runtime_error(
            text("The box blew up at step ", step,
                 ". The likely cause is overlapping particles, or too short a tauS."));
    }
}

const Triangular* Integrator::strain_rate(const State& state) const {
    if (std::ranges::none_of(methods, &Method::needs_virial)) return nullptr;
    strain_rate_.assign_zeros(1);
    for (const auto& method : methods) method->add_strain_rate(state, strain_rate_.span().data);
    return strain_rate_.span().data;
}

void Integrator::advance(State& state, const Pass& given, News news,
                         const std::function<void()>& meanwhile) {
    const Profile::Scope timed(state.profile, Phase::integration);
    const int count = static_cast<int>(methods.size());
    Tally* tallies = tallies_.overwrite(count).data;
    for (int k = 0; k < count; ++k) {
        methods[k]->index = k;
        methods[k]->tally = tallies + k;
        methods[k]->prepare(state, given);
    }
    phase = StepPhase::complete;
    outcome_.reset();
    agreed_ = {{}, false, news};
    // Only the last kernel of a pass may pull the brake. If there is just one, it keeps the watch.
    Pass pass = given;
    const bool one_kernel = count == 1 && !needs_sums() && !turns() && pass.opens;
    if (!one_kernel) pass.watch = {};
    for (const auto& method : methods) {
        method->advance(state, pass);
        if (method->rotational_freedom > 0) method->turn(state, pass);
    }

    const bool shared =
        state.ranks->size() > 1 || std::ranges::any_of(methods, &Method::needs_host);
    if (shared) share(state, pass, meanwhile);
    tallies_unread_ = !shared;
    for (int k = 0; k < count; ++k) {
        if (methods[k]->rotational_freedom > 0) methods[k]->conclude_turn(state, pass);
        methods[k]->conclude(state, pass);
        // Those kernels add to the tally, and must have ended before a script reads their results.
        tallies_unread_ |= methods[k]->needs_sums();
    }
    if (given.watch.pause != nullptr && !one_kernel) watch_tallies(given.watch);
}

void Integrator::watch_tallies(const Watch& watch) const {
    const Span<const Tally> tallies = tallies_.span();
    backend::once([=] HX_KERNEL() {
        Travel all{};
        for (std::size_t k = 0; k < tallies.size; ++k) all.include(tallies[k].travel);
        watch(all);
    });
}

std::vector<Tally> Integrator::read_tallies(const State& state, bool with_sums) const {
    std::vector<Tally> found(tallies_.size());
    if (found.empty()) {
        state.faults.await();  // otherwise the download waits for the kernels, and their faults
    } else {
        backend::download(found.data(), tallies_.data(),
                          tallies_.bytes() - (with_sums ? 0 : sizeof(Tally) - sizeof(Travel)));
    }
    return found;
}

void Integrator::share(State& state, const Pass& pass, const std::function<void()>& meanwhile) {
    std::vector<Tally> found =
        read_tallies(state, needs_sums() || std::ranges::any_of(methods, &Method::needs_host));
    std::vector<ExactSum*> summed;
    for (std::size_t k = 0; k < methods.size(); ++k) {
        methods[k]->read_own_tally(found[k]);
        agreed_.travel.include(found[k].travel);
        for (int n = 0; n < methods[k]->sums(); ++n) summed.push_back(&found[k].sums[n]);
        if (methods[k]->needs_sums() && methods[k]->rotational_freedom > 0)
            summed.push_back(&found[k].turning);
    }
    std::vector<ExactSum> sums(summed.size());
    std::ranges::transform(summed, sums.begin(), [](const ExactSum* sum) { return *sum; });
    std::array<double, 5> maxima{agreed_.travel.displacement2, agreed_.travel.speed2,
                                 state.faults.raised() ? 1.0 : 0.0,
                                 static_cast<double>(agreed_.news.stop), agreed_.news.seconds};
    state.ranks->reduce(pass.opens ? "a time step" : "the end of a time step", maxima, sums,
                        meanwhile);
    agreed_ = {{maxima[0], 0, maxima[1], Stall::none},
               maxima[2] > 0,
               {static_cast<Stop>(static_cast<int>(maxima[3])), maxima[4]}};
    for (std::size_t n = 0; n < sums.size(); ++n) *summed[n] = sums[n];
    for (std::size_t k = 0; k < methods.size() && state.ranks->size() > 1; ++k) {
        if (methods[k]->needs_sums()) put_on_device(methods[k]->tally, found[k]);
    }
}

Outcome Integrator::outcome(State& state) {
    if (outcome_) return *outcome_;
    if (tallies_unread_) {
        for (const Tally& tally : read_tallies(state, false)) agreed_.travel.include(tally.travel);
        if (state.ranks->size() == 1) agreed_.fault = state.faults.raised();
    }
    state.catch_up_with_box();
    throw_if_stalled(agreed_.travel.stall, state.step);
    return *(outcome_ = {agreed_.travel.bound(), agreed_.fault, agreed_.news.stop,
                         agreed_.news.seconds});
}

}  // namespace hx
