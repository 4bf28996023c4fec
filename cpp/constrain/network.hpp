// Distance constraints that form chains or rings, which may span any number of ranks. Both ends
// of each work out its multiplier, by conjugate gradients.
#pragma once

#include "state/state.hpp"

namespace hx {

/// One end's view of a constraint.
struct Link {
    int partner;
    double length;
    Vec3 along;  // to the partner
    double stiffness, multiplier, residual, direction, product;
    /// The size of the terms that cancel in the residual. Ends on two ranks round those
    /// differently, and no iteration removes that difference.
    double uncancelled;
};

struct Network {
    Span<const int> first;  // where each owned particle's links begin, and then their end
    Span<Link> link;
    Span<const double> inverse_mass;  // 0 for particles that are in no network

    /// Calls visit(link) for each of a particle's constraints, if it is in a network.
    template <class Visit>
    HX_DEVICE void walk(int i, const Visit& visit) const {
        for (int k = first[i]; k < first[i + 1]; ++k) {
            if (link[k].stiffness > 0) visit(link[k]);
        }
    }

    /// Finds the impulses that change each link's vector, dotted with `along`, by its `residual`,
    /// and adds their effect to `shift`. The tolerance is relative to the links' `uncancelled`.
    void solve(const State& state, double tolerance, Array<Vec3>& scratch, Span<Vec3> shift) const;
};

}  // namespace hx
