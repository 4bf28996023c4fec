// Walks over the special pairs and the compounds that AMOEBA's forces use.
#pragma once

#include "state/state.hpp"

namespace hx::amoeba {

template <int Members>
struct GroupWalk {
    Terms<Members> terms;
    Span<const Vec3> position;
    const Box* box;

    GroupWalk(const State& state, int kind)
        : terms(state.topology.has(kind) ? state.topology.terms<Members>(kind) : Terms<Members>{}),
          position(state.particles.position.span()),
          box(state.live_box.get()) {}

    /// Calls visit(term, index of the term) for each group of particle i.
    template <class Visit>
    HX_DEVICE void operator()(int i, const Visit& visit) const {
        if (terms.first.empty()) return;
        for (int k = terms.first[i]; k < terms.first[i + 1]; ++k) {
            if (terms.term[k].place != Members) visit(terms.term[k], k);
        }
    }
    HX_DEVICE Vec3 from_to(int i, int j) const { return box->nearest(position[j] - position[i]); }
};

inline constexpr GhostNeeds needed_groups{1U << group_kind::pair | 1U << group_kind::compound,
                                          false};

}  // namespace hx::amoeba
