// AMOEBA's van der Waals term, the buffered 14-7 potential. It acts between interaction sites, each
// of which may be shifted from its atom towards a bonded partner.
#pragma once

#include "force/amoeba/groups.hpp"
#include "force/manybody/many_body_force.hpp"
#include "force/pair/pair_force.hpp"

namespace hx {

/// The list must exclude the special pairs, and reach beyond r_cut by twice the longest shift of a
/// site.
class BufferedForce final : public ManyBodyForce {
  public:
    explicit BufferedForce(const std::shared_ptr<const NeighborList>& list)
        : ManyBodyForce(list), listed_("Buffered", list) {}

    /// `pairs` has four numbers for each pair of elements: 1 / r_min, epsilon, the soft-core term,
    /// and 0. `pulls` has, for each type of compound, the fraction of the way from its first member
    /// to its second at which the first's site lies. `scales` has a factor for each type of special
    /// pair. The elements and both distances must have been set.
    void configure(std::span<const double> pairs, std::span<const double> pulls,
                   std::span<const double> scales);
    void compute(const State& state, const ForceOutput& out) override;
    AdditionalTerms tails(const State& state) const override;
    GhostNeeds needs() const override { return amoeba::needed_groups; }

    double r_on = 0, r_cut = 0;
    std::array<double, 2> tail{};  // the energy and each diagonal virial, times the volume

    /// Finds the offset of each particle's site, and copies it to the ghosts.
    void place_sites(const State& state);
    void sum_listed(const State& state, const ForceOutput& out);
    /// Adds the special pairs, and divides the force on each site between its atom and the partner.
    template <class Real>
    void finish(const State& state, const ForceOutput& out);

  private:
    PairForce listed_;
    RealTable pairs_, samples_, scales_;
    Array<double> pulls_;
    Array<Vec3> offsets_, sites_, forces_;
    Array<int> elements_of_sites_;
};

}  // namespace hx
