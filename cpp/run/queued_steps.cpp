// Runs steps without waiting for the GPU, on the guess that the lists hold and nothing fails.
//
// A queued step is an ordinary one, except that a kernel keeps the watch where the host would read
// the outcome of the drift. If that pulls the brake, the host goes back to that place in that step.
#include "neighbor/neighborhood.hpp"
#include "run/engine.hpp"
#include "run/failure.hpp"

namespace hx {

bool Engine::may_queue() const {
    const auto foreseeable = [](const Scheduled& operation) {
        return !operation.trigger->scripted();
    };
    // After any change one step is made in the ordinary way. So whatever forces work out once and
    // keep, they have worked out before a brake can stop their kernels.
    return backend::can_queue() && state.ranks->size() == 1 && steady_.current(state.revisions) &&
           neighborhood_->is_built(state) && neighborhood_->slack(state) > 0 &&
           !state.profile.is_on() && !minimizer_ && !integrator_.methods.empty() &&
           std::ranges::all_of(integrator_.methods, &Method::queueable) &&
           std::ranges::all_of(forces(), &Force::queueable) && !schedule->after_forces &&
           !(schedule->sort && schedule->sort->scripted()) &&
           std::ranges::all_of(schedule->before_step, foreseeable) &&
           std::ranges::all_of(schedule->after_step, foreseeable);
}

std::uint64_t Engine::steps_to_queue() const {
    if (!may_queue()) return 0;
    const auto needs_host = [](const std::vector<Scheduled>& operations, std::uint64_t step) {
        return std::ranges::any_of(operations, [&](const Scheduled& operation) {
            return !operation.queueable && operation.trigger->compute(step);
        });
    };
    const std::uint64_t most = std::min(
        final_step - state.step, queue_.length(neighborhood_->age(state), state.total_particles));
    for (std::uint64_t count = 0; count < most; ++count) {
        const std::uint64_t step = state.step + count;
        const bool sorts = schedule->sort && schedule->sort->compute(step);
        if (sorts || neighborhood_->is_due(step + 1) || needs_host(schedule->before_step, step))
            return count;
        if (std::ranges::any_of(schedule->after_step, [&](const Scheduled& operation) {
                return operation.trigger->compute(step + 1);
            }))
            return count + 1;
    }
    return most;
}

void Engine::queue_steps(std::uint64_t count) {
    queue_.open();
    try {
        for (; count > 0 && backend::queue_is_open() && !backend::braked(); --count) {
            perform(&Schedule::before_step);
            step();
            backend::submit_queued();
        }
        const bool by_a_force = !backend::queue_is_open();
        backend::close_queue();
        if (!backend::braked()) queue_.note_end(by_a_force, neighborhood_->age(state));
    } catch (...) {
        // What was thrown for a step behind the brake will be thrown again if the run gets there.
        backend::close_queue();
        state.catch_up_with_box();
        if (!backend::braked()) throw;
    }
    state.catch_up_with_box();
    if (backend::braked()) resume(queue_.pause());
}

void Engine::resume(Pause pause) {
    state.step = pause.step;
    state.substep = 0;
    integrator_.phase = StepPhase::complete;
    throw_if_stalled(pause.stall, state.step);
    const Outcome outcome{pause.displacement, pause.fault, Stop::none, 0};
    if (!pause.opens) report_failure(state, outcome, neighborhood_->anchors());
    queue_.note_lifetime(neighborhood_->age(state) + 1);
    const int substeps = net_force_.splitting.substeps, made = static_cast<int>(pause.substep) + 1;
    arrive(outcome, pause.displacement, made % substeps, ForcesDue::after_collective);
    for (int k = made + 1; k <= substeps; ++k) substep(k % substeps);
    finish_step();
}

}  // namespace hx
