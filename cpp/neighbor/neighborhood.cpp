#include "neighbor/neighborhood.hpp"

#include "base/errors.hpp"
#include "domain/balance.hpp"

namespace hx {

Culprit farthest_outside(const State& state, const Box& box, Span<const Vec3> position) {
    const Span<double> score = state.scores.overwrite(state.particles.owned());
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        const Vec3 s = box.fraction(position[i]);
        const auto beyond = [](double x) { return nan_to_infinity(std::fabs(x - 0.5) - 0.5); };
        score[i] = std::fmax(beyond(s.x), std::fmax(beyond(s.y), beyond(s.z)));
    });
    return find_culprit(state, score);
}

void Neighborhood::set_lists(std::vector<std::shared_ptr<NeighborList>> lists, GhostNeeds needs) {
    if (lists != lists_ || needs != needs_) invalidate();
    needs_ = needs;
    lists_ = std::move(lists);
}

double Neighborhood::slack(const State& state) const {
    // Without lists, particles need only be kept near their domains.
    double slack = std::min(state.box.width(0), state.box.width(1)) / 4;
    // A box that has been compressed since the rebuild has used up part of each buffer.
    const double shrinkage = 1 - (state.box.matrix() * anchor_box_.inverse()).least_stretch();
    const double lost = state.box.matrix() == anchor_box_ ? 0 : std::max(shrinkage, 0.0);
    bool listed = false;
    for (const auto& list : lists_) {
        if (!list->active()) continue;
        const double own = (list->buffer() - lost * list->reach()) / 2;
        slack = std::exchange(listed, true) ? std::min(slack, own) : own;
    }
    return slack;
}

double Neighborhood::displacement(const State& state, double reported) const {
    if (!(reported < infinity) || (!moved_ && state.box.matrix() == anchor_box_)) return reported;
    const Triangular deformation = state.box.matrix() * anchor_box_.inverse();
    const Span<const Vec3> position = state.particles.position.span(), anchor = anchors();
    auto farthest = backend::reduce<Maxima<1>>(state.particles.owned(), [=] HX_KERNEL(int i) {
        const Vec3 d = position[i] - deformation * anchor[i];
        return Maxima<1>{{nan_to_infinity(dot(d, d))}};
    });
    state.ranks->reduce("a change of the box", farthest.value, {});
    return std::sqrt(std::max(farthest.value[0], 0.0));
}

void Neighborhood::balance(const State& state, std::array<bool, 3> axes) {
    double ghost_width = 0;
    for (const auto& list : lists_) ghost_width = std::max(ghost_width, list->reach());
    // The margin lets a barostat compress the box before the next balancing.
    Decomposition::Cuts cuts = balanced_cuts(state, domains_.cuts(), axes, 1.1 * ghost_width);
    if (cuts == domains_.cuts()) return;
    domains_.set_cuts(std::move(cuts));
    sort_wanted_ = true;
    invalidate();
}

bool Neighborhood::would_survive(const State& state, double displacement) const {
    const auto due = [&](const auto& list) { return list->due(state.step + 1); };
    return !moved_ && state.box.matrix() == anchor_box_ && displacement <= slack(state) &&
           std::ranges::none_of(lists_, due);
}

bool Neighborhood::make_current(State& state) {
    if (validate(state)) return true;
    const std::uint64_t before = rebuilds_;
    if (moved_) follow(state, displacement(state, 0));
    return rebuilds_ != before;
}

void Neighborhood::share_velocities(State& state) {
    if (has_ghosts_ && needs_.velocities) ghosts_.update(state, domains_);
}

void Neighborhood::share_positions(State& state) {
    if (has_ghosts_) ghosts_.update(state, domains_);
}

bool Neighborhood::validate(State& state) {
    if (valid_ && std::ranges::none_of(lists_, &NeighborList::outdated)) return false;
    const Culprit lost = farthest_outside(state, state.box, state.particles.position.span());
    if (lost.score > 1e6) {
        const Vec3 r = lost.position;
        throw std::runtime_error(
            text("The particle with tag ", lost.tag, " is at (", r.x, ", ", r.y, ", ", r.z,
                 "), far outside the box. Restore the state with set_snapshot."));
    }
    state.particles.touch();
    snap_to_grid(state.box, state.particles.position.span());
    rebuild(state, infinity);
    return true;
}

void Neighborhood::follow(State& state, double displacement) {
    const auto due = [&](const auto& list) { return list->due(state.step); };
    if (displacement > slack(state) || std::ranges::any_of(lists_, due)) {
        return rebuild(state, displacement);
    }
    moved_ = false;
    if (has_ghosts_) ghosts_.update(state, domains_);
    const Profile::Scope timed(state.profile, Phase::forces);
    for (const auto& list : lists_) list->refresh(state);
}

void Neighborhood::rebuild(State& state, double displacement) {
    if (holders > 0) {
        throw std::runtime_error(
            "Forces cannot be brought up to date while a script has local arrays. Call run(0) "
            "first.");
    }
    valid_ = moved_ = false;
    ++rebuilds_;
    const Profile::Scope timed(state.profile, Phase::list_builds);
    double ghost_width = 0;
    for (const auto& list : lists_) {
        list->check_limits(state);
        ghost_width = std::max(ghost_width, list->reach());
    }
    domains_.require_width(state.box, ghost_width);

    Particles& particles = state.particles;
    particles.resize(particles.owned());
    wrap_into_box(state.box, particles.position.span(), particles.image.span());

    if (domains_.ranks() > 1) {
        double moving = migration_.hop(state, domains_);
        // One hop is enough unless a particle may have crossed a whole domain.
        while (displacement > 0.99 * domains_.narrowest(state.box)) {
            state.ranks->reduce("the migration of particles", {}, {&moving, 1});
            if (moving == 0) break;
            moving = migration_.hop(state, domains_);
        }
    }
    if (std::exchange(sort_wanted_, false)) sort_.apply(state, domains_.low(), domains_.high());
    anchor_box_ = state.box.matrix();
    backend::copy(anchors_.overwrite(particles.owned()).data, particles.position.data(),
                  particles.position.bytes());

    const GhostNeeds needs{needs_.groups & particles.group_kinds(), needs_.velocities};
    has_ghosts_ = domains_.ranks() > 1 && (ghost_width > 0 || needs.groups != 0);
    state.halo = has_ghosts_ ? &ghosts_ : nullptr;
    if (has_ghosts_) ghosts_.exchange(state, domains_, ghost_width, needs);
    if (resolved_order_ != particles.order())
        state.topology.resolve(particles, needs.groups, state.alarm());
    resolved_order_ = particles.order();
    for (const auto& list : lists_) list->build(state, domains_.split());
    valid_ = true;
}

}  // namespace hx
