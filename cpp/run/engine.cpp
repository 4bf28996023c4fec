#include "run/engine.hpp"

#include "neighbor/displacement.hpp"
#include "run/failure.hpp"

namespace hx {
namespace {

/// Encloses code that may call the user's script from within the engine's work. Whatever the script
/// reads, no owed kick is given, and the particles keep their order.
class CallbackScope {
  public:
    CallbackScope(StepPhase& phase, Neighborhood& neighborhood)
        : phase_(phase),
          outer_(std::exchange(phase, StepPhase::in_callback)),
          neighborhood_(neighborhood) {
        neighborhood_.hold_order();
    }
    CallbackScope(const CallbackScope&) = delete;
    CallbackScope& operator=(const CallbackScope&) = delete;
    ~CallbackScope() {
        phase_ = outer_;
        neighborhood_.release_order();
    }

  private:
    StepPhase& phase_;
    StepPhase outer_;
    Neighborhood& neighborhood_;
};

}  // namespace

/// Ends a measurement of displacements in a queued step.
struct WatchLists {
    Watch watch;
    Neighborhood::SlackBound slack;
    const Box* box;

    HX_DEVICE void operator()(const Totals<1>& found) const {
        watch.check_lists(std::sqrt(found.largest[0]), slack.in(*box));
    }
};

Engine::Engine(std::shared_ptr<const Communicator> ranks, Precision precision,
               Decomposition::Cuts cuts, std::vector<int> rank_of_cell)
    : neighborhood_(std::make_unique<Neighborhood>(
          Decomposition(std::move(cuts), ranks->rank(), std::move(rank_of_cell)))) {
    state.ranks = std::move(ranks);
    state.precision = precision;
}

Engine::~Engine() = default;

// The run and the step.

Stop Engine::run(std::uint64_t steps, bool write_at_start, const std::function<void()>& poll) {
    constexpr auto poll_period = std::chrono::milliseconds(50);
    initial_step = state.step;
    final_step = state.step + steps;
    started_ = last_step_ended_ = Clock::now();
    for (const auto& list : neighborhood_->lists()) list->reset_statistics();
    if (!followers_placed_.current(state.revisions)) constrain_start(Placing::followers);
    update_neighbors();
    if (!net_force_.serves_run(state, integrator_)) update_forces();
    net_force_.release_restored();
    check_for_faults();
    if (write_at_start) perform(&Schedule::after_step);

    steady_.discard();
    Stop agreed = Stop::none;
    auto polled = started_;
    while (state.step < final_step && agreed == Stop::none) {
        if (const std::uint64_t count = steps_to_queue(); count > 1) {
            queue_steps(count);
        } else {
            perform(&Schedule::before_step);
            agreed = step();
        }
        last_step_ended_ = Clock::now();
        perform(&Schedule::after_step);
        if (stop == Stop::none && last_step_ended_ - polled > poll_period) {
            polled = last_step_ended_;
            poll();
        }
        if (state.ranks->size() == 1) agreed = stop;
    }
    settle();
    return agreed;
}

Stop Engine::step() {
    state.substep = 0;
    neighborhood_->follow_edits(state);
    if (!on_constraints_.current(state.revisions)) constrain_start(Placing::everything);
    if (!net_force_.serves_step(state, integrator_)) update_forces();
    if (schedule->sort && schedule->sort->compute(state.step)) neighborhood_->request_sort();
    if (minimizer_ && minimizer_->progress.converged) {
        ++state.step;
        Integrator idle;  // nothing moves, but ranks must agree
        idle.advance(state, {}, {stop});
        return idle.outcome(state).stop;
    }
    if (minimizer_) minimizer_->begin_step(state, integrator_.methods);

    Stop agreed = Stop::none;
    const int substeps = net_force_.splitting.substeps;
    for (int k = 1; k <= substeps; ++k) agreed = substep(k % substeps);
    finish_step();
    return agreed;
}

Stop Engine::substep(int next_substep) {
    const ForcesDue due = time_forces();
    std::function<void()> meanwhile;
    if (due == ForcesDue::early) meanwhile = [&] { follow_and_compute_forces(0, next_substep); };

    // Kick and drift.
    if (!constraints_.empty()) update_neighbors();
    remember_constraints();
    integrator_.advance(state, opening_pass(), {stop, overlap_.seconds()}, meanwhile);

    // Constrain.
    if (backend::queue_is_open() || integrator_.outcome(state).displacement < infinity)
        constrain_positions(state.dt, Placing::everything);

    // In a queued step the device watches for trouble, and the host goes on as if there were none.
    Outcome outcome{0, false, stop, 0};
    double moved = 0;
    if (!backend::queue_is_open()) {
        outcome = integrator_.outcome(state);
        moved = neighborhood_->displacement(state, outcome.displacement);
    } else if (!neighborhood_->only_drifted(state)) {
        neighborhood_->measure_displacement(
            state, WatchLists{queue_.watch(state, true, infinity), neighborhood_->slack_bound(),
                              state.live_box.get()});
    }
    if (backend::queue_is_open() && next_substep == 0 &&
        queue_.doubts(neighborhood_->age(state), neighborhood_->slack(state)))
        backend::await_results();
    arrive(outcome, moved, next_substep, due);
    return outcome.stop;
}

void Engine::arrive(const Outcome& outcome, double moved, int next_substep, ForcesDue due) {
    const double slack = neighborhood_->slack(state);
    if (outcome.fault || moved > slack + state.box.longest_edge()) abandon_step(outcome, due);

    // Follow, and compute forces. Early ones count only if the lists have survived the drift.
    if (due != ForcesDue::early) {
        follow_and_compute_forces(moved, next_substep);
    } else if (moved > slack) {
        changed(Source::motion);
        neighborhood_->follow(state, moved);
        update_forces();
    }
    overlap_.end_step(moved, slack, outcome.seconds);

    // The closing kick stays owed, unless the constraints must answer the noise that it brings.
    if (integrator_.stirs() && !constraints_.empty()) {
        settle();
        constrain_velocities();
    }
}

void Engine::follow_and_compute_forces(double moved, int next_substep) {
    state.step += next_substep == 0 ? 1 : 0;
    state.substep = next_substep;
    changed(Source::motion);
    integrator_.owe_kick();
    neighborhood_->follow(state, moved, true);
    // The sum of the forces awaits the halo, unless it fails before that.
    try {
        update_forces();
    } catch (...) {
        if (state.halo != nullptr) state.halo->await();
        throw;
    }
}

Engine::ForcesDue Engine::time_forces() {
    const bool possible = state.ranks->size() > 1 && !integrator_.needs_sums() &&
                          constraints_.empty() && net_force_.splitting.substeps == 1 &&
                          std::ranges::all_of(forces(), &Force::repeatable) &&
                          neighborhood_->would_survive(state, overlap_.expected_displacement());
    return overlap_.begin_step(possible) ? ForcesDue::early : ForcesDue::after_collective;
}

void Engine::abandon_step(const Outcome& outcome, ForcesDue due) {
    if (due != ForcesDue::early) ++state.step;  // early forces have counted the step already
    state.substep = 0;
    integrator_.phase = StepPhase::complete;
    if (due == ForcesDue::early && !outcome.fault) forget_early_forces(state);
    report_failure(state, outcome, neighborhood_->anchors());
}

void Engine::finish_step() {
    if (const auto current = schedule; current->after_forces) {
        const CallbackScope scope(integrator_.phase, *neighborhood_);
        current->after_forces(state.step);
    }
    if (minimizer_) {
        settle();
        minimizer_->end_step(state, integrator_.methods, net_force_.energies());
    }
    if (!schedule->after_forces) steady_.renew(state.revisions);
}

void Engine::settle() {
    if (!integrator_.owes_kick() || !net_force_.serves_step(state, integrator_)) return;
    Pass pass = closing_pass();
    pass.watch = queue_.watch(state, false, infinity);
    integrator_.advance(state, pass, {});
    if (!backend::queue_is_open()) {
        const Outcome outcome = integrator_.outcome(state);
        if (outcome.fault || !(outcome.displacement < infinity))
            report_failure(state, outcome, neighborhood_->anchors());
    }
    for (auto each = constraints_.rbegin(); each != constraints_.rend(); ++each) {
        if ((*each)->places_followers()) (*each)->correct_velocities(state, nullptr);
    }
    changed(Source::closing_kicks);
}

Pass Engine::closing_pass() const {
    return {.closes = integrator_.owes_kick(),
            .opens = false,
            .anchors = neighborhood_->anchors(),
            .virial = net_force_.virials(),
            .tail_virial = net_force_.tail_virial(state)};
}

Pass Engine::opening_pass() const {
    Pass pass = closing_pass();
    pass.opens = true;
    // Constraints, or an earlier change of the box, make the pass's own displacement meaningless.
    const bool decisive =
        backend::queue_is_open() && constraints_.empty() && neighborhood_->only_drifted(state);
    pass.watch = queue_.watch(state, true, decisive ? neighborhood_->slack(state) : infinity);
    return pass;
}

void Engine::perform(std::vector<Scheduled> Schedule::* operations) {
    const std::shared_ptr<const Schedule> current = schedule;
    for (const Scheduled& operation : (*current).*operations) {
        if (!operation.trigger->compute(state.step)) continue;
        settle();
        operation.act(state.step);
    }
}

double Engine::walltime() const {
    return std::chrono::duration<double>(last_step_ended_ - started_).count();
}

// Constraints. Fixed distances come last in the list and are applied first, since followers are
// placed from the particles that those move.

void Engine::remember_constraints() {
    for (const auto& constraint : constraints_) constraint->remember(state);
}

void Engine::constrain_positions(double dt, Placing placing) {
    const Profile::Scope timed(state.profile, Phase::integration);
    for (auto each = constraints_.rbegin(); each != constraints_.rend(); ++each) {
        if (placing == Placing::followers && !(*each)->places_followers()) continue;
        neighborhood_->share_positions(state);
        (*each)->place(state, dt);
        changed(Source::corrections);
    }
}

void Engine::constrain_velocities() {
    for (auto each = constraints_.rbegin(); each != constraints_.rend(); ++each)
        (*each)->correct_velocities(state, integrator_.strain_rate(state));
}

void Engine::constrain_start(Placing placing) {
    // A checkpoint's particles are on the constraints, and solving again would change last bits.
    const bool restored = net_force_.is_restored(state);
    followers_placed_.renew(state.revisions);
    if (placing == Placing::everything || restored) on_constraints_.renew(state.revisions);
    if (constraints_.empty() || restored) return;
    update_neighbors();
    remember_constraints();
    constrain_positions(0, placing);
    changed(Source::motion);
    update_neighbors();
    constrain_velocities();
}

void Engine::obey_constraints() {
    if (!followers_placed_.current(state.revisions) && !neighborhood_->order_is_held())
        constrain_start(Placing::followers);
}

// Forces.

void Engine::update_neighbors() { neighborhood_->make_current(state); }

void Engine::update_forces() {
    update_neighbors();
    const bool has_drifted = integrator_.owes_kick();
    if (!has_drifted) neighborhood_->share_velocities(state);
    using With = NetForce::With;
    With with = integrator_.needs_virial() ? With::total_virial : With::nothing_more;
    // Fixed precision sums exactly over particles, so each must have the same share on any ranks.
    const bool exact = with == With::total_virial && state.precision == Precision::fixed;
    if (minimizer_ || integrator_.needs_each_virial() || exact) with = With::energies_and_virials;
    const CallbackScope scope(integrator_.phase, *neighborhood_);
    net_force_.compute(state, integrator_, constraints_, with, has_drifted ? state.dt : 0);
}

const Observation& Engine::observe(const Forces& forces, Observed wanted) {
    obey_constraints();
    update_neighbors();
    if (neighborhood_->needs().velocities && integrator_.phase != StepPhase::in_callback) {
        // Ghosts may still have the velocities of half a step ago, which an observation made
        // during a loan or a callback will have used.
        observation_.discard();
        if (!neighborhood_->order_is_held()) neighborhood_->share_velocities(state);
    }
    {
        const CallbackScope scope(integrator_.phase, *neighborhood_);
        observation_.make(forces, state, wanted);
    }
    if (!neighborhood_->order_is_held()) check_for_faults();
    return observation_;
}

void Engine::check_for_faults() {
    if (neighborhood_->needs().groups != 0) report_any_fault(state);  // only groups raise faults
}

}  // namespace hx
