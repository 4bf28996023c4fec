// What the tile loop's pairs give to their second particles, by Newton's third law.
#pragma once

#include "base/pair_term.hpp"
#include "cpu/cluster_list.hpp"
#include "cpu/threads.hpp"

namespace hx::cpu {

/// The sums for the sites of one cluster. They stay spread over the lanes of a register, since
/// adding a whole register costs less than reducing it first.
template <class Real, bool Observed>
struct alignas(sizeof(Pack<Real>)) Reaction {
    /// Three for the force and, if observed, one for the energy and six for the virial.
    static constexpr int quantities = Observed ? 10 : 3;
    static constexpr int width = std::max(lanes<Real>, cluster_size);

    Real value[Observed ? 12 : 3][width];  // padded, so that `at` multiplies by a power of two

    /// The element that HalfList::Places gives this offset.
    HX_INLINE static Reaction* at(Reaction* first, std::uint64_t offset) {
        return reinterpret_cast<Reaction*>(reinterpret_cast<char*>(first) +
                                           offset * (sizeof(Reaction) / HalfList::place_step));
    }

    /// The sums are of the terms that the first particles got, whose forces are opposite.
    static constexpr Real sign(int quantity) { return quantity < 3 ? -1 : 1; }

    HX_INLINE Real total(int quantity, int site) const {
        Real sum = value[quantity][site];
        for (int k = cluster_size; k < width; k += cluster_size) sum += value[quantity][k + site];
        return sign(quantity) * sum;
    }
    HX_INLINE void clear() {
        HX_UNROLL for (Real* sums : value) {  // an assignment would be a slow string store
            HX_UNROLL for (int k = 0; k < width; k += lanes<Real>)
                hn::Store(hn::Zero(Tag<Real>{}), Tag<Real>{}, sums + k);
        }
    }
};

/// The sum of position times force over what is left in one share's lasting places.
///
/// Each end of a pair with a ghost is summed by its own rank, at its own position. If a periodic
/// face lies between them, the lattice vector is then missing, and each rank adds half of that.
template <class Real, bool Observed>
Virial moment_of_reactions(const ClusterList& list, const HalfList::Places& places,
                           const Reaction<Real, Observed>* reactions) {
    const Sites sites = list.sites();
    const Span<const Site> slots = list.slots();
    const Reaction<Real, Observed>* reaction = reactions + places.ring;
    Virial sum{};
    for (const std::ptrdiff_t cluster : places.lasting) {
        for (int k = 0; k < cluster_size; ++k) {
            const Site site = slots[cluster * cluster_size + k];
            const int ghost = site.particle - sites.owned;
            const Vec3 lever =
                ghost < 0
                    ? sites.position_of(site)
                    : 0.5 * sites.box.translation(site.shift() + (*sites.ghost_shifts)(ghost));
            sum = sum + outer(lever, Vec3{reaction->total(0, k), reaction->total(1, k),
                                          reaction->total(2, k)});
        }
        ++reaction;
    }
    return sum;
}

/// Adds what is left in the shares' lasting places to the particles.
template <class Real, bool Observed>
void return_reactions(const HalfList& half,
                      const std::vector<const Reaction<Real, Observed>*>& by_share, double unit,
                      const ForceOutput& output) {
    const int shares = static_cast<int>(by_share.size());
    for_even_tasks(shares, [&](int range) {
        ForceOutput out = output;
        out.accumulate = true;
        for (int share = 0; share < shares; ++share) {
            for (const HalfList::Return to : half.places(share).returns[range]) {
                const Reaction<Real, Observed>& reaction = by_share[share][to.slot / cluster_size];
                put_pair_sums<Observed>(out, to.particle, unit, [&](int q) {
                    return reaction.total(q, to.slot % cluster_size);
                });
            }
        }
    });
}

}  // namespace hx::cpu
