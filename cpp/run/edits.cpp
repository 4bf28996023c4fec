// The Engine's methods that change a simulation between steps, or lend it to a script. Each says
// which sources it has written, and leaves it to what is derived from them to follow.
#include "base/errors.hpp"
#include "integrate/adjustments.hpp"
#include "neighbor/neighborhood.hpp"
#include "run/engine.hpp"

namespace hx {

void Engine::reset_particles(const BoxParameters& box, std::int64_t total, int owned) {
    integrator_.phase = StepPhase::complete;
    state.set_box(box);
    state.total_particles = total;
    state.particles.reset(owned);
    neighborhood_->request_sort();
    changed(Source::positions);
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
    changed(Source::box);
}

void Engine::scale_box(const BoxParameters& box, Group group) {
    const Box old_box = state.box;
    state.set_box(box);
    deform(state, group, {old_box, state.box, state.box.matrix() * old_box.matrix().inverse()});
    changed(group.id == Group::everything ? Source::shifts : Source::partial_deformations);
    if (constraints_.empty()) return;
    neighborhood_->follow_edits(state);
    if (!on_constraints_.current(state.revisions))
        return constrain_positions(0, Placing::followers);
    // The fixed distances have been strained. They are restored without a change of velocities.
    neighborhood_->share_positions(state);
    remember_constraints();
    constrain_positions(0, Placing::everything);
}

void Engine::constrain_velocities_after_scaling() {
    // Particles that are yet to be put on the constraints have their velocities corrected then.
    if (constraints_.empty() || !followers_placed_.current(state.revisions)) return;
    neighborhood_->share_positions(state);
    constrain_velocities();
    changed(Source::velocity_adjustments);
}

std::int64_t Engine::scale_molecules(const BoxParameters& box, Mobility mobility) {
    update_neighbors();
    const std::int64_t molecules = hx::scale_molecules(state, box, constraints_, mobility);
    changed(Source::shifts);
    changed(Source::motion);
    constrain_positions(0, Placing::followers);
    return molecules;
}

const Decomposition& Engine::domains() const { return neighborhood_->domains(); }

void Engine::balance(std::array<bool, 3> axes) { neighborhood_->balance(state, axes); }

void Engine::set_integrator(double dt, std::vector<std::shared_ptr<Method>> methods,
                            std::shared_ptr<Fire> minimizer) {
    const bool had_virial = integrator_.needs_virial();
    integrator_.methods = std::move(methods);
    // The noise that goes with friction between pairs is proportional to 1 / sqrt(dt).
    const bool noise_changes = neighborhood_->needs().velocities && dt != state.dt;
    const bool starts_turning = integrator_.turns() && !methods_turned_;
    const bool needs_shares = integrator_.needs_each_virial() || minimizer != nullptr;
    if (noise_changes || starts_turning || (had_virial && needs_shares && !needed_shares_) ||
        had_virial != integrator_.needs_virial())
        changed(Source::forces);
    methods_turned_ = integrator_.turns();
    needed_shares_ = needs_shares;
    state.dt = dt;
    minimizer_ = std::move(minimizer);
}

void Engine::set_forces(Forces acting, const Forces& readable,
                        std::vector<std::shared_ptr<NeighborList>> lists) {
    if (acting != forces()) changed(Source::forces);
    net_force_.forces = std::move(acting);
    GhostNeeds all;
    for (const Forces& some : {forces(), readable}) {
        for (const auto& force : some) {
            all.groups |= force->needs().groups;
            all.velocities = all.velocities || force->needs().velocities;
        }
    }
    neighborhood_->set_lists(std::move(lists), all);
}

void Engine::set_splitting(const Splitting& splitting) {
    if (splitting != net_force_.splitting) changed(Source::forces);
    net_force_.splitting = splitting;
}

void Engine::set_constraints(Constraints constraints) {
    std::ranges::stable_sort(constraints, {}, &Force::stage);
    if (constraints != constraints_) changed(Source::constraints);
    constraints_ = std::move(constraints);
}

void Engine::parameters_changed(Force& force) {
    force.revision.raise();
    changed(Source::parameters);
    if (force.places_followers()) changed(Source::constraints);
}

bool Engine::has_net_force() const {
    // After run(0), the first step has yet to put the particles on the constraints, and will
    // compute the force again when it has.
    const bool stays_put = constraints_.empty() || on_constraints_.current(state.revisions);
    return (net_force_.serves_run(state, integrator_) && stays_put) ||
           net_force_.is_restored(state);
}

void Engine::remember_net_virials() const {
    if (integrator_.needs_virial() && net_force_.serves_run(state, integrator_))
        net_force_.remember_virials(state);
}

void Engine::reaffirm_net_force() {
    // A restored force outlasts new parameters anyway, and may have no virials beside it yet.
    if (!net_force_.is_restored(state)) net_force_.reaffirm(state);
}

void Engine::begin_loan() { neighborhood_->hold_order(); }

void Engine::end_loan() { neighborhood_->release_order(); }

Engine::Wrapped Engine::wrapped_particles() const {
    const Particles& p = state.particles;
    Wrapped copy;
    backend::copy(copy.position.overwrite(p.owned()).data, p.position.data(),
                  p.owned() * sizeof(Vec3));
    backend::copy(copy.image.overwrite(p.owned()).data, p.image.data(), p.image.bytes());
    wrap_into_box(state.box, copy.position.span(), copy.image.span());
    return copy;
}

}  // namespace hx
