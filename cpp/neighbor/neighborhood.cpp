#include "neighbor/neighborhood.hpp"

#include "base/errors.hpp"

namespace hx {
namespace {

constexpr std::uint64_t sort_period = 200;

}  // namespace

Culprit farthest_outside(const State& state, const Box& box, Span<const Vec3> position) {
    Array<double> scores;
    const Span<double> score = scores.overwrite(state.particles.owned());
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        const Vec3 s = box.fraction(position[i]);
        const auto beyond = [](double x) { return nan_to_infinity(std::fabs(x - 0.5) - 0.5); };
        score[i] = std::fmax(beyond(s.x), std::fmax(beyond(s.y), beyond(s.z)));
    });
    return find_culprit(state, score);
}

void Neighborhood::set_lists(std::vector<std::shared_ptr<NeighborList>> lists) {
    if (lists != lists_) invalidate();
    lists_ = std::move(lists);
}

double Neighborhood::slack(const State& state) const {
    // Without lists, particles need only be kept near their domains.
    double slack = std::min(state.box.width(0), state.box.width(1)) / 4;
    bool listed = false;
    for (const auto& list : lists_) {
        if (!list->active()) continue;
        slack =
            std::exchange(listed, true) ? std::min(slack, list->buffer() / 2) : list->buffer() / 2;
    }
    return slack;
}

bool Neighborhood::validate(State& state) {
    if (valid_ && std::ranges::none_of(lists_, &NeighborList::outdated)) return false;
    if (order_held) {
        throw std::runtime_error(
            "Forces cannot be brought up to date inside a local snapshot. Call run(0) before it.");
    }
    const Culprit lost = farthest_outside(state, state.box, state.particles.position.span());
    if (lost.score > 1e6) {
        const Vec3 r = lost.position;
        throw std::runtime_error(
            text("The particle with tag ", lost.tag, " is at (", r.x, ", ", r.y, ", ", r.z,
                 "), far outside the box. Restore the state with set_snapshot."));
    }
    rebuild(state, infinity);
    return true;
}

void Neighborhood::follow(State& state, double displacement) {
    const auto due = [&](const auto& list) { return list->due(state.step); };
    if (displacement > slack(state) || std::ranges::any_of(lists_, due)) {
        return rebuild(state, displacement);
    }
    if (has_ghosts_) ghosts_.update(state, domains_);
    for (const auto& list : lists_) list->refresh(state);
}

void Neighborhood::rebuild(State& state, double displacement) {
    valid_ = false;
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
    if (!sorted_at_ || state.step - *sorted_at_ >= sort_period) {
        sort_.apply(state, domains_.low(), domains_.high());
        sorted_at_ = state.step;
    }
    backend::copy(anchors_.overwrite(particles.owned()).data, particles.position.data(),
                  particles.position.bytes());

    has_ghosts_ = domains_.ranks() > 1 && ghost_width > 0;
    if (has_ghosts_) ghosts_.exchange(state, domains_, ghost_width);
    for (const auto& list : lists_) list->build(state, domains_.split());
    valid_ = true;
}

}  // namespace hx
