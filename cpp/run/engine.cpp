#include "run/engine.hpp"

#include "base/errors.hpp"
#include "integrate/adjustments.hpp"
#include "neighbor/neighborhood.hpp"

namespace hx {
namespace {

/// While forces and hooks may call the user's script, the particles must keep their places.
class MidStep {
  public:
    MidStep(bool& flag, int& holders)
        : flag_(flag), was_(std::exchange(flag, true)), holders_(++holders) {}
    MidStep(const MidStep&) = delete;
    MidStep& operator=(const MidStep&) = delete;
    ~MidStep() {
        flag_ = was_;
        --holders_;
    }

  private:
    bool& flag_;
    bool was_;
    int& holders_;
};

}  // namespace

Engine::Engine(std::shared_ptr<const Communicator> ranks, Precision precision,
               Decomposition::Cuts cuts, std::vector<int> rank_of_cell)
    : neighborhood_(std::make_unique<Neighborhood>(
          Decomposition(std::move(cuts), ranks->rank(), std::move(rank_of_cell)))) {
    state.ranks = std::move(ranks);
    state.precision = precision;
}

Engine::~Engine() = default;

int Engine::step() {
    state.substep = 0;
    if (neighborhood_->validate(state)) note_rebuild();
    if (!on_constraints_) constrain_start(true);
    if (!forces_valid_) update_forces();
    if (schedule->sort && schedule->sort->compute(state.step)) neighborhood_->request_sort();
    if (minimizer_ && minimizer_->converged) {
        ++state.step;
        return Integrator().advance(state, {}, {stop}).stop;
    }
    if (minimizer_) minimizer_->begin_step(state, integrator_.methods);

    int agreed = 0;
    for (int k = 1; k <= splitting_.substeps; ++k) agreed = substep(k % splitting_.substeps);
    finish_step();
    return agreed;
}

int Engine::substep(int next_substep) {
    const auto began = Clock::now();
    const std::uint64_t next = state.step + (next_substep == 0 ? 1 : 0);
    const auto arrive = [&](double displacement) {
        state.step = next;
        state.substep = next_substep;
        forces_changed();
        integrator_.owe_kick();
        neighborhood_->follow(state, displacement);
        update_forces();
    };
    if (!constraints_.empty()) update_neighbors();
    for (const auto& constraint : constraints_) constraint->remember(state);
    // A trial's time is agreed in the next step, which is therefore not a trial itself.
    const bool free = may_overlap(), early = free && overlap->parameters()[0] == 1;
    const Outcome outcome =
        integrator_.advance(state, pass(true), {stop, step_seconds_},
                            early ? [&] { arrive(0); } : std::function<void()>{});
    if (outcome.displacement < infinity) constrain_positions(state.dt, true);
    const double moved = neighborhood_->displacement(state, outcome.displacement);
    const double slack = neighborhood_->slack(state);
    if (outcome.fault || moved > slack + state.box.longest_edge()) {
        state.step += early ? 0 : 1;
        state.substep = 0;
        integrator_.forgive_kick();
        particles_changed();
        if (early && !outcome.fault) {  // forces on wrecked particles would mislead the report
            state.faults.await();
            state.faults.clear();
            state.particles.force.assign_zeros(state.particles.owned());
        }
        throw outcome.fault ? take_fault(state) : blow_up(state, neighborhood_->anchors());
    }
    if (!early || moved > slack) arrive(moved);

    stride_ = std::max(moved - displacement_, 0.0);
    displacement_ = moved > slack ? 0 : moved;
    if (timed_) overlap->record(outcome.seconds);
    if (free) overlap->count_launch();
    timed_ = free && !timed_ && moved <= slack;
    step_seconds_ = std::chrono::duration<double>(Clock::now() - began).count();
    if (integrator_.stirs() && !constraints_.empty()) {
        settle();
        constrain_velocities();
    }
    return outcome.stop;
}

void Engine::constrain_positions(double dt, bool all) {
    const Profile::Scope timed(state.profile, Phase::integration);
    for (auto each = constraints_.rbegin(); each != constraints_.rend(); ++each) {
        if (!all && (*each)->stage() != Force::Stage::sites) continue;
        neighborhood_->share_positions(state);
        (*each)->place(state, dt);
        neighborhood_->mark_moved();
    }
}

void Engine::constrain_velocities() {
    for (auto each = constraints_.rbegin(); each != constraints_.rend(); ++each)
        (*each)->correct_velocities(state, integrator_.strain_rate(state));
}

void Engine::obey_constraints() {
    if (!sites_placed_ && neighborhood_->holders == 0) constrain_start(false);
}

void Engine::velocities_adjusted() {
    ++state.configuration;
    observation_.forget();
}

void Engine::velocities_changed() {
    constraints_changed();
    velocities_adjusted();
    keeps_net_force = false;
    moved_ = true;
}

void Engine::constrain_start(bool all) {
    on_constraints_ = all || keeps_net_force;
    sites_placed_ = true;
    if (constraints_.empty() || keeps_net_force) return;
    update_neighbors();
    for (const auto& constraint : constraints_) constraint->remember(state);
    constrain_positions(0, all);
    forces_changed();
    update_neighbors();
    constrain_velocities();
}

std::int64_t Engine::scale_molecules(const BoxParameters& box, Mobility mobility) {
    update_neighbors();
    const std::int64_t molecules = hx::scale_molecules(state, box, constraints_, mobility);
    particles_moved();
    constrain_positions(0, false);
    forces_valid_ = false;
    return molecules;
}

bool Engine::may_overlap() const {
    return state.ranks->size() > 1 && !integrator_.needs_sums() && constraints_.empty() &&
           splitting_.substeps == 1 && std::ranges::all_of(forces_, &Force::repeatable) &&
           neighborhood_->would_survive(state, displacement_ + 1.3 * stride_);
}

void Engine::finish_step() {
    if (const auto current = schedule; current->after_forces) {
        const MidStep guard(mid_step_, neighborhood_->holders);
        current->after_forces(state.step);
    }
    if (minimizer_) {
        settle();
        minimizer_->end_step(state, integrator_.methods, energy_.span());
    }
}

Pass Engine::pass(bool opens) const {
    Virial additional{};
    for (const auto& force : forces_) additional = additional + force->additional(state).virial;
    return {false, opens, neighborhood_->anchors(), virial_.span(), additional};
}

int Engine::run(std::uint64_t steps, bool write_at_start, const std::function<void()>& poll) {
    constexpr auto poll_period = std::chrono::milliseconds(50);
    initial_step = state.step;
    final_step = state.step + steps;
    started_ = last_step_ended_ = Clock::now();
    for (const auto& list : neighborhood_->lists()) list->reset_statistics();
    if (!sites_placed_) constrain_start(false);
    update_forces();
    keeps_net_force = false;  // from here on, any change renews it as in an unbroken job
    raise_any_fault();
    if (write_at_start) perform(&Schedule::after_step);

    int agreed = 0;
    auto polled = started_;
    while (state.step < final_step && agreed == 0) {
        perform(&Schedule::before_step);
        agreed = step();
        last_step_ended_ = Clock::now();
        perform(&Schedule::after_step);
        if (stop == 0 && last_step_ended_ - polled > poll_period) {
            polled = last_step_ended_;
            poll();
        }
        if (state.ranks->size() == 1) agreed = stop;
    }
    settle();
    return agreed;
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

void Engine::settle() {
    if (!integrator_.owes_kick() || !forces_valid_ || mid_step_) return;
    const Outcome outcome = integrator_.advance(state, pass(false), {});
    if (!outcome.fault && outcome.displacement < infinity) {
        for (auto each = constraints_.rbegin(); each != constraints_.rend(); ++each) {
            if ((*each)->stage() == Force::Stage::sites) (*each)->correct_velocities(state, {});
        }
        observation_.forget();
        return;
    }
    particles_changed();
    throw outcome.fault ? take_fault(state) : blow_up(state, neighborhood_->anchors());
}

void Engine::raise_any_fault() {
    if (neighborhood_->needs().groups == 0) return;
    double raised = state.faults.await() ? 1 : 0;
    state.ranks->reduce("a check of the bonds", {&raised, 1}, {});
    if (raised == 0) return;
    particles_changed();
    throw take_fault(state);
}

void Engine::note_rebuild() {
    ++state.configuration;
    observation_.forget();
    if (integrator_.needs_virial()) forces_valid_ = false;  // the virials did not travel
}

void Engine::update_neighbors() {
    if (neighborhood_->make_current(state)) note_rebuild();
}

void Engine::update_forces() {
    update_neighbors();
    if (forces_valid_ && !moved_) return;
    const bool observing = integrator_.needs_virial() || minimizer_;
    const int n = observing ? state.particles.owned() : 0;
    if (!integrator_.owes_kick()) neighborhood_->share_velocities(state);
    const MidStep guard(mid_step_, neighborhood_->holders);
    const Profile::Scope timed(state.profile, Phase::forces);
    const Span<Vec3> net = keeps_net_force ? Span<Vec3>{} : state.particles.force.span();
    ForceOutput out{net, energy_.overwrite(n), virial_.overwrite(n), {}, true, false, observing};
    out.elapsed = integrator_.owes_kick() ? state.dt : 0;
    if (integrator_.turns() && !keeps_net_force)
        out.torque = state.particles.use("net_torque").as<Vec3>();
    if (keeps_net_force && !constraints_.empty())
        out.force = unkept_.overwrite(state.particles.owned());
    if (!keeps_net_force || observing) {
        splitting_.compute(forces_, state, out);
        out.accumulate = true;
        const double owed = integrator_.owes_kick() ? state.dt / 2 : 0;
        for (const auto& constraint : constraints_)
            constraint->react(state, out, owed, integrator_.strain_rate(state));
    }
    forces_valid_ = true;
    moved_ = false;
}

const Observation& Engine::observe(const Forces& forces, unsigned extras) {
    obey_constraints();
    update_neighbors();
    if (neighborhood_->needs().velocities && !mid_step_) {
        observation_.forget();
        if (neighborhood_->holders == 0) neighborhood_->share_velocities(state);
    }
    {
        const MidStep guard(mid_step_, neighborhood_->holders);
        observation_.make(forces, state, extras);
    }
    if (neighborhood_->holders == 0) raise_any_fault();
    return observation_;
}

const Decomposition& Engine::domains() const { return neighborhood_->domains(); }

void Engine::reset_particles(const BoxParameters& box, std::int64_t total, int owned) {
    integrator_.forgive_kick();
    state.set_box(box);
    state.total_particles = total;
    state.particles.reset(owned);
    neighborhood_->request_sort();
    particles_changed();
}

void Engine::balance(std::array<bool, 3> axes) { neighborhood_->balance(state, axes); }

void Engine::particles_changed() {
    keeps_net_force = on_constraints_ = sites_placed_ = false;
    neighborhood_->invalidate();
    forces_changed();
}

void Engine::hold_order(bool held) { neighborhood_->holders += held ? 1 : -1; }

void Engine::particles_moved() {
    neighborhood_->mark_moved();
    keeps_net_force = false;
    moved_ = true;
    ++state.configuration;
    observation_.forget();
}

Engine::Wrapped Engine::wrapped_particles() const {
    const Particles& p = state.particles;
    Wrapped copy;
    backend::copy(copy.position.overwrite(p.owned()).data, p.position.data(),
                  p.owned() * sizeof(Vec3));
    backend::copy(copy.image.overwrite(p.owned()).data, p.image.data(), p.image.bytes());
    wrap_into_box(state.box, copy.position.span(), copy.image.span());
    return copy;
}

void Engine::set_box(const BoxParameters& box) {
    constexpr double tolerance = 1e-5;  // as for snapshots, which may have been stored as floats
    const Culprit outside = farthest_outside(state, Box(box), wrapped_particles().position.span());
    if (outside.score > tolerance) {
        throw std::invalid_argument(
            text("The particle with tag ", outside.tag,
                 " would be outside the new box. set_box moves no particles."));
    }
    wrap_into_box(state.box, state.particles.position.span(), state.particles.image.span());
    state.set_box(box);
    neighborhood_->invalidate();
    particles_moved();
    constraints_changed();  // molecules that straddle a face have been stretched
}

void Engine::scale_box(const BoxParameters& box, Group group) {
    const Box old_box = state.box;
    state.set_box(box);
    deform(state, group, {old_box, state.box, state.box.matrix() * old_box.matrix().inverse()});
    if (group.id != Group::everything) neighborhood_->invalidate();
    particles_moved();
    if (constraints_.empty()) return;
    if (neighborhood_->validate(state)) note_rebuild();
    if (on_constraints_) {  // the lengths have been strained, and are restored at no cost in heat
        neighborhood_->share_positions(state);
        for (const auto& constraint : constraints_) constraint->remember(state);
    }
    constrain_positions(0, on_constraints_);
}

void Engine::set_integrator(double dt, std::vector<std::shared_ptr<Method>> methods,
                            std::shared_ptr<Fire> minimizer) {
    const bool had_virial = integrator_.needs_virial();
    integrator_.methods = std::move(methods);
    const bool noise_changes = neighborhood_->needs().velocities && dt != state.dt;
    const bool starts_turning = !std::exchange(turning_, integrator_.turns()) && turning_;
    if (noise_changes || starts_turning || had_virial != integrator_.needs_virial())
        forces_changed();
    state.dt = dt;
    minimizer_ = std::move(minimizer);
}

void Engine::set_splitting(const Splitting& splitting) {
    if (splitting != splitting_) forces_changed();
    splitting_ = splitting;
}

void Engine::set_constraints(Constraints constraints) {
    std::ranges::stable_sort(constraints, {}, &Force::stage);
    if (constraints != constraints_) on_constraints_ = sites_placed_ = forces_valid_ = false;
    constraints_ = std::move(constraints);
}

void Engine::set_forces(Forces forces, const Forces& others,
                        std::vector<std::shared_ptr<NeighborList>> lists) {
    if (forces != forces_) forces_changed();
    forces_ = std::move(forces);
    GhostNeeds all;
    for (const Forces& some : {forces_, others}) {
        for (const auto& force : some) {
            all = {all.groups | force->needs().groups, all.velocities || force->needs().velocities};
        }
    }
    neighborhood_->set_lists(std::move(lists), all);
}

void Engine::forces_changed() {
    forces_valid_ = false;
    ++state.configuration;
    observation_.forget();
}

}  // namespace hx
