#include "integrate/adjustments.hpp"

#include "state/blame.hpp"
#include "state/sums.hpp"

namespace hx {

void thermalize(State& state, Group group, double kT) {
    state.revisions.raise(Source::velocities);
    Particles& p = state.particles;
    const Selection members = p.selection(group);
    const Span<Vec3> velocity = p.velocity.span();
    const Span<const double> mass = p.mass.span();
    const Span<const std::uint32_t> tag = p.tag.span();
    const RandomKey key = state.random(Purpose::thermalize);
    const bool flat = state.box.dimensions() == 2;

    auto count = backend::reduce<Sums<1>>(p.owned(), [=] HX_KERNEL(int i) -> Sums<1> {
        if (!members.contains(i) || mass[i] == 0) return {};
        RandomSequence random(key, tag[i]);
        velocity[i] = std::sqrt(kT / mass[i]) *
                      Vec3{random.normal(), random.normal(), flat ? 0 : random.normal()};
        return {{1}};
    });
    state.ranks->reduce("thermalize_particle_momenta", {}, count.value);
    if (count.value[0] > 1) remove_momentum(state, group);  // a lone particle would be left at rest
}

void remove_momentum(State& state, Group group) {
    state.revisions.raise(Source::velocity_adjustments);
    Particles& p = state.particles;
    const Selection members = p.selection(group);
    const Span<Vec3> velocity = p.velocity.span();
    const Span<const double> mass = p.mass.span();
    const double* total =
        total_on_device<4>(state, "the removal of momentum", [=] HX_KERNEL(int i) -> Totals<4> {
            if (!members.contains(i)) return {};
            const Vec3 momentum = mass[i] * velocity[i];
            return {{}, {momentum.x, momentum.y, momentum.z, mass[i]}};
        });
    backend::for_each(p.owned(), [=] HX_KERNEL(int i) {
        if (members.contains(i) && mass[i] != 0)
            velocity[i] -= (1 / total[3]) * Vec3{total[0], total[1], total[2]};
    });
}

void remove_drift(State& state, Span<const Vec3> reference) {
    state.revisions.raise(Source::shifts);
    Particles& p = state.particles;
    const Span<Vec3> position = p.position.span();
    const Span<const std::uint32_t> tag = p.tag.span();
    const Box box = state.box;
    const auto total =
        total_everywhere<3>(state, "the removal of drift", [=] HX_KERNEL(int i) -> Totals<3> {
            const Vec3 d = box.shortest(box.wrapped(position[i]) - reference[tag[i]]);
            return {{}, {d.x, d.y, box.dimensions() == 3 ? d.z : 0}};
        });
    const Vec3 drift = box.snap(1.0 / static_cast<double>(state.total_particles) *
                                Vec3{total[0], total[1], total[2]});
    backend::for_each(p.owned(), [=] HX_KERNEL(int i) { position[i] -= drift; });
}

void deform(State& state, Group group, const BoxChange& change) {
    const Selection members = state.particles.selection(group);
    const Span<Vec3> position = state.particles.position.span();
    backend::for_each(state.particles.owned(), [=]
                      HX_KERNEL(int i) { position[i] = change(position[i], members.contains(i)); });
}

double swap_momentum(State& state, Group group, MomentumSwap swap) {
    Particles& p = state.particles;
    const Selection members = p.selection(group);
    const Span<const Vec3> position = p.position.span();
    const Span<Vec3> velocity = p.velocity.span();
    const Span<const double> mass = p.mass.span();
    const Span<const std::uint32_t> tag = p.tag.span();
    const Box box = state.box;
    const int axis = swap.flow_axis;
    const Span<double> score = state.scores.overwrite(p.owned());
    Culprit ends[2];
    for (const int end : {0, 1}) {
        const int slab = end == 0 ? swap.giving_slab : swap.taking_slab;
        backend::for_each(p.owned(), [=] HX_KERNEL(int i) {
            const double s = box.fraction(box.wrapped(position[i]))[swap.slab_axis];
            const bool inside = members.contains(i) && static_cast<int>(s * swap.slabs) == slab;
            score[i] = inside ? (1 - 2 * end) * mass[i] * velocity[i][axis] : -infinity;
        });
        ends[end] = find_culprit(state, score);
        if (ends[end].score == -infinity) return 0;
    }
    const Culprit giver = ends[0], taker = ends[1];
    const double moved = 2 * giver.mass * taker.mass / (giver.mass + taker.mass) *
                         (giver.velocity[axis] - taker.velocity[axis]);
    if (!(moved > 0)) return 0;
    state.revisions.raise(Source::velocity_adjustments);
    const Vec3 impulse{axis == 0 ? moved : 0, axis == 1 ? moved : 0, axis == 2 ? moved : 0};
    backend::for_each(p.owned(), [=] HX_KERNEL(int i) {
        if (tag[i] == giver.tag) velocity[i] -= 1 / mass[i] * impulse;
        if (tag[i] == taker.tag) velocity[i] += 1 / mass[i] * impulse;
    });
    return moved;
}

}  // namespace hx
