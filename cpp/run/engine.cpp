#include "run/engine.hpp"

#include "base/errors.hpp"
#include "neighbor/neighborhood.hpp"

namespace hx {

Engine::Engine(std::shared_ptr<const Communicator> ranks, Precision precision,
               Decomposition::Cuts cuts)
    : neighborhood_(std::make_unique<Neighborhood>(Decomposition(std::move(cuts), ranks->rank()))) {
    state.ranks = std::move(ranks);
    state.precision = precision;
}

Engine::~Engine() = default;

bool Engine::step(bool stop_wanted) {
    update_neighbors();
    if (!forces_valid_) update_forces();

    const double moved2 = integrator_.kick_and_drift(state, neighborhood_->anchors());
    ++state.step;
    forces_changed();

    // The step's one collective: is a rebuild due, and does any rank want to stop?
    std::array<double, 2> maxima{moved2, stop_wanted ? 1.0 : 0.0};
    state.ranks->reduce("a time step", maxima, {});
    const double moved = std::sqrt(maxima[0]);
    if (moved > neighborhood_->slack(state) + state.box.longest_edge()) {
        neighborhood_->invalidate();
        throw blow_up(state, neighborhood_->anchors(), integrator_.dt);
    }
    neighborhood_->follow(state, moved);

    update_forces();
    integrator_.owe_kick();
    return maxima[1] == 0;
}

bool Engine::run(std::uint64_t steps, bool write_at_start,
                 const std::function<bool()>& keep_going) {
    constexpr auto poll_period = std::chrono::milliseconds(50);
    initial_step = state.step;
    final_step = state.step + steps;
    started_ = last_step_ended_ = Clock::now();
    for (const auto& list : neighborhood_->lists()) list->reset_statistics();
    update_forces();
    if (write_at_start) perform(&Schedule::after_step);

    bool stop_wanted = false, stopped = false;
    auto polled = started_;
    while (state.step < final_step && !stopped) {
        perform(&Schedule::before_step);
        stopped = !step(stop_wanted);
        last_step_ended_ = Clock::now();
        perform(&Schedule::after_step);
        if (!stop_wanted && last_step_ended_ - polled > poll_period) {
            polled = last_step_ended_;
            stop_wanted = !keep_going();
            stopped = stopped || (stop_wanted && state.ranks->size() == 1);
        }
    }
    settle();
    return !stopped;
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
    if (!integrator_.owes_kick()) return;
    double wrecked = integrator_.close_step(state) ? 0 : 1;
    state.ranks->reduce("the end of a time step", {&wrecked, 1}, {});
    if (wrecked != 0) throw blow_up(state, neighborhood_->anchors(), integrator_.dt);
}

void Engine::update_neighbors() {
    if (neighborhood_->validate(state)) observation_.forget();
}

void Engine::update_forces() {
    update_neighbors();
    if (forces_valid_ && !box_changed_) return;
    compute_sum(forces_, state, {state.particles.force.span(), {}, {}});
    forces_valid_ = true;
    box_changed_ = false;
}

const Observation& Engine::observe(const Forces& forces, bool with_force) {
    update_neighbors();
    observation_.make(forces, state, with_force);
    return observation_;
}

const Decomposition& Engine::domains() const { return neighborhood_->domains(); }

void Engine::reset_particles(const Box& box, std::int64_t total, int owned) {
    integrator_ = {};
    state.box = box;
    state.total_particles = total;
    state.particles.reset(owned);
    neighborhood_->forget_order();
    particles_changed();
}

void Engine::particles_changed() {
    neighborhood_->invalidate();
    forces_changed();
}

void Engine::hold_order(bool held) { neighborhood_->order_held = held; }

Engine::Wrapped Engine::wrapped_particles() const {
    const Particles& p = state.particles;
    Wrapped copy;
    backend::copy(copy.position.overwrite(p.owned()).data, p.position.data(),
                  p.owned() * sizeof(Vec3));
    backend::copy(copy.image.overwrite(p.owned()).data, p.image.data(), p.image.bytes());
    wrap_into_box(state.box, copy.position.span(), copy.image.span());
    return copy;
}

void Engine::set_box(const Box& box) {
    constexpr double tolerance = 1e-5;  // as for snapshots, which may have been stored as floats
    const Culprit outside = farthest_outside(state, box, wrapped_particles().position.span());
    if (outside.score > tolerance) {
        throw std::invalid_argument(
            text("The particle with tag ", outside.tag,
                 " would be outside the new box. set_box moves no particles."));
    }
    wrap_into_box(state.box, state.particles.position.span(), state.particles.image.span());
    state.box = box;
    // Within a run, the next half kick still belongs to the old forces.
    box_changed_ = true;
    neighborhood_->invalidate();
    observation_.forget();
}

void Engine::set_integrator(double dt, std::vector<std::shared_ptr<Method>> methods) {
    integrator_.dt = dt;
    integrator_.methods = std::move(methods);
}

void Engine::set_forces(Forces forces, std::vector<std::shared_ptr<NeighborList>> lists) {
    if (forces != forces_) forces_changed();
    forces_ = std::move(forces);
    neighborhood_->set_lists(std::move(lists));
}

void Engine::forces_changed() {
    forces_valid_ = false;
    observation_.forget();
}

}  // namespace hx
