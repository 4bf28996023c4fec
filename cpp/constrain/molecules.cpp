#include "constrain/molecules.hpp"

#include "constrain/distances.hpp"
#include "primitives.hpp"

namespace hx {

/// What its partners need to know of a particle to choose whom they follow.
struct Standing {
    enum : int { moves, frozen, follows };

    double mass;
    int role;
};

/// Whom a particle follows when the box is scaled.
struct Allegiance {
    /// A cluster with a frozen member keeps that one's place in the box, and is not free to move.
    /// This is the vector from that member to the cluster's leader.
    Vec3 from_anchor;
    int leader;  // -1 for none; only the sign means anything on another rank
    int anchored;
};

/// By owned particle: the leader of its cluster, or -1. Empty if there are no clusters.
Span<const int> cluster_leaders(const State& state, const Constraints& constraints) {
    for (const auto& constraint : constraints) {
        auto* distances = dynamic_cast<Distances*>(constraint.get());
        if (distances == nullptr || !distances->classify(state)) continue;
        if (!distances->has_networks()) return distances->leaders();
        throw std::invalid_argument(
            "MonteCarloBarostat cannot scale the box around chains of constraints. "
            "Use ConstantPressure.");
    }
    return {};
}

Array<Standing> find_standings(const State& state, Mobility mobility) {
    const Particles& p = state.particles;
    const Selection movers = p.selection(mobility.movers), placed = p.selection(mobility.followers);
    const Span<const double> mass = p.mass.span();
    Array<Standing> standings;
    const Span<Standing> own = standings.overwrite(p.owned());
    backend::for_each(p.owned(), [=] HX_KERNEL(int i) {
        own[i] = {mass[i], placed.contains(i)   ? Standing::follows
                           : movers.contains(i) ? Standing::moves
                                                : Standing::frozen};
    });
    state.spread(standings);
    return standings;
}

Array<Allegiance> find_allegiances(const State& state, Span<const int> cluster_leader,
                                   Span<const Standing> standing) {
    const Terms<2> bonds = state.topology.terms<2>(group_kind::bond),
                   held = state.topology.terms<2>(group_kind::constraint);
    const bool bonded = state.topology.has(group_kind::bond);
    const Span<const Vec3> position = state.particles.position.span();
    const Box box = state.box;
    Array<Allegiance> allegiances;
    const Span<Allegiance> own = allegiances.overwrite(state.particles.owned());
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        const auto partner = [](const Term<2>& term) {
            return term.member[term.place == 0 ? 1 : 0];
        };
        const Standing me = standing[i];
        Allegiance mine{{}, cluster_leader.empty() ? -1 : cluster_leader[i], 0};
        if (mine.leader == i) {
            mine = {{}, -1, me.role == Standing::frozen ? 1 : 0};
            for (int k = held.first[i]; mine.anchored == 0 && k < held.first[i + 1]; ++k) {
                const int j = partner(held.term[k]);
                if (standing[j].role == Standing::frozen)
                    mine = {box.shortest(position[i] - position[j]), -1, 1};
            }
        } else if (bonded && me.role != Standing::follows) {
            for (int k = bonds.first[i]; mine.leader < 0 && k < bonds.first[i + 1]; ++k) {
                const int j = partner(bonds.term[k]);
                const Standing other = standing[j];
                // A frozen particle must not follow one that moves, and none may follow a site or
                // a body's part, since those are placed afterwards.
                const bool may_lead = other.role == Standing::frozen || other.role == me.role;
                if (may_lead && other.mass > 2 * me.mass) mine.leader = j;
            }
        }
        own[i] = mine;
    });
    state.spread(allegiances);
    return allegiances;
}

std::int64_t scale_molecules(State& state, const std::array<double, 6>& parameters,
                             const Constraints& constraints, Mobility mobility) {
    const Array<Standing> standings = find_standings(state, mobility);
    const Span<const Standing> standing = standings.span();
    const Array<Allegiance> allegiances =
        find_allegiances(state, cluster_leaders(state, constraints), standing);
    const Span<const Allegiance> allegiance = allegiances.span();

    const int n = state.particles.owned();
    const Box old_box = state.box;
    Array<Vec3> offsets;  // from the point that is deformed with the box
    const Span<Vec3> position = state.particles.position.span(), offset = offsets.overwrite(n);
    auto count = backend::reduce<Sums<1>>(n, [=] HX_KERNEL(int i) {
        const int j = allegiance[i].leader;
        const bool led = j >= 0 && allegiance[j].leader < 0;
        offset[i] = led ? old_box.shortest(position[i] - position[j]) + allegiance[j].from_anchor
                        : allegiance[i].from_anchor;
        const bool free = standing[i].role == Standing::moves && allegiance[i].anchored == 0;
        return Sums<1>{{free && !led ? 1.0 : 0.0}};
    });
    state.ranks->reduce("a change of the box", {}, count.value);
    state.set_box(parameters);
    const BoxChange change{old_box, state.box, state.box.matrix() * old_box.matrix().inverse()};
    backend::for_each(n, [=] HX_KERNEL(int i) {
        position[i] = change(position[i] - offset[i], true) + change.to.snap(offset[i]);
    });
    return static_cast<std::int64_t>(count.value[0]);
}

}  // namespace hx
