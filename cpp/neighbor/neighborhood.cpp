#include "neighbor/neighborhood.hpp"

#include "base/errors.hpp"
#include "base/queue.hpp"
#include "domain/balance.hpp"
#include "neighbor/displacement.hpp"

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
    if (lists != lists_ || needs != needs_) settings_.raise();
    needs_ = needs;
    lists_ = std::move(lists);
}

double Neighborhood::slack(const State& state) const {
    // Without lists, particles need only be kept near their domains.
    double slack = std::min(state.box.width(0), state.box.width(1)) / 4;
    // A deformation since the rebuild may have brought unlisted pairs nearer, by this share of
    // their distance, and so has used up part of each buffer.
    const Triangular edges = state.box.matrix();
    const double lost =
        edges == anchor_box_.matrix()
            ? 0
            : std::max(1 - (edges * anchor_box_.matrix().inverse()).least_stretch(), 0.0);
    bool listed = false;
    for (const auto& list : lists_) {
        if (!list->active()) continue;
        const double own = (list->buffer() - lost * list->reach()) / 2;
        slack = std::exchange(listed, true) ? std::min(slack, own) : own;
    }
    return slack;
}

Neighborhood::SlackBound Neighborhood::slack_bound() const {
    // Each list's slack falls in a straight line with the compression, so their least is above
    // this.
    SlackBound bound{std::min(anchor_box_.width(0), anchor_box_.width(1)) / 4, 1,
                     anchor_box_.matrix().inverse()};
    bool listed = false;
    for (const auto& list : lists_) {
        if (!list->active()) continue;
        const double own = list->buffer() / 2;
        bound.at_first = std::exchange(listed, true) ? std::min(bound.at_first, own) : own;
        bound.most_compression = std::min(bound.most_compression, list->buffer() / list->reach());
    }
    return bound;
}

bool Neighborhood::only_drifted(const State& state) const {
    return copied_positions_.current(state.revisions) && !state.live_box.is_lent() &&
           state.box.matrix() == anchor_box_.matrix();
}

double Neighborhood::displacement(const State& state, double reported) const {
    if (!(reported < infinity) || only_drifted(state)) return reported;
    double* kept = state.totals.overwrite(1).data;
    measure_displacement(state,
                         [=] HX_KERNEL(const Totals<1>& found) { *kept = found.largest[0]; });
    std::vector<double> farthest2 = state.totals.download();
    state.ranks->reduce("a change of the box", farthest2, {});
    return std::sqrt(farthest2[0]);
}

bool Neighborhood::is_built(const State& state) const {
    return built_.current(build_sources(state)) &&
           std::ranges::all_of(lists_, &NeighborList::current);
}

bool Neighborhood::is_due(std::uint64_t step) const {
    return std::ranges::any_of(lists_, [&](const auto& list) { return list->due(step); });
}

void Neighborhood::balance(const State& state, std::array<bool, 3> axes) {
    double ghost_width = 0;
    for (const auto& list : lists_) ghost_width = std::max(ghost_width, list->reach());
    // The margin lets a barostat compress the box before the next balancing.
    Decomposition::Cuts cuts = balanced_cuts(state, domains_.cuts(), axes, 1.1 * ghost_width);
    if (cuts == domains_.cuts()) return;
    domains_.set_cuts(std::move(cuts));
    settings_.raise();
    request_sort();
}

bool Neighborhood::would_survive(const State& state, double displacement) const {
    return only_drifted(state) && displacement <= slack(state) && !is_due(state.step + 1);
}

void Neighborhood::make_current(State& state) {
    follow_edits(state);
    if (!copied_positions_.current(state.revisions)) follow(state, displacement(state, 0));
}

void Neighborhood::share_velocities(State& state) {
    if (state.halo != nullptr && needs_.velocities) ghosts_.update(state, domains_);
}

void Neighborhood::share_positions(State& state) {
    if (state.halo != nullptr) ghosts_.update(state, domains_);
}

Revision Neighborhood::build_sources(const State& state) const {
    constexpr Sources edits =
        particle_edits | Source::implied_pairs | Source::box | Source::partial_deformations;
    return state.revisions.of(edits) + settings_;
}

void Neighborhood::follow_edits(State& state) {
    if (is_built(state)) return;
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
}

void Neighborhood::follow(State& state, double displacement, bool late) {
    if (displacement > slack(state) || is_due(state.step)) return rebuild(state, displacement);
    copied_positions_.renew(state.revisions);
    const auto refresh = [this, &state] {
        const Profile::Scope timed(state.profile, Phase::forces);
        for (const auto& list : lists_) list->refresh(state);
    };
    if (state.halo != nullptr && late && backend::runs_ahead() && !needs_.velocities) {
        ghosts_.send_positions(state, domains_);
        ghosts_.on_await = [this, &state, refresh] {
            ghosts_.receive_positions(state);
            refresh();
        };
    } else {
        share_positions(state);
    }
    refresh();
}

void Neighborhood::rebuild(State& state, double displacement) {
    if (order_is_held()) {
        throw std::runtime_error(
            "Forces cannot be brought up to date while a script has local arrays. Call run(0) "
            "first.");
    }
    built_.discard();
    copied_positions_.renew(state.revisions);
    state.revisions.raise(Source::order);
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
    if (!sorted_.current(sort_requests_)) sort_.apply(state, domains_.low(), domains_.high());
    sorted_.renew(sort_requests_);
    anchor_box_ = state.box;
    built_at_ = state.step;
    backend::copy(anchors_.overwrite(particles.owned()).data, particles.position.data(),
                  particles.position.bytes());

    const GhostNeeds needs{needs_.groups & particles.group_kinds(), needs_.velocities};
    const bool has_ghosts = domains_.ranks() > 1 && (ghost_width > 0 || needs.groups != 0);
    state.halo = has_ghosts ? &ghosts_ : nullptr;
    if (has_ghosts) ghosts_.exchange(state, domains_, ghost_width, needs);
    if (!topology_resolved_.current(particles.order()))
        state.topology.resolve(particles, needs.groups, state.alarm());
    topology_resolved_.renew(particles.order());
    for (const auto& list : lists_) list->build(state, domains_.split());
    built_.renew(build_sources(state));
}

}  // namespace hx
