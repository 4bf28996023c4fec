// Halgren's buffered 14-7 potential (J. Am. Chem. Soc. 114, 7827), AMOEBA's van der Waals term. It
// acts between interaction sites, each of which may be shifted from its atom towards a bonded
// partner.
#pragma once

#include "force/amoeba/groups.hpp"
#include "force/manybody/many_body_force.hpp"

namespace hx {

/// The list must exclude the special pairs, and reach beyond r_cut by twice the longest shift of a
/// site.
class BufferedForce final : public ManyBodyForce {
  public:
    using ManyBodyForce::ManyBodyForce;

    /// `pairs` has four numbers for each pair of elements: 1 / r_min, epsilon, the soft-core term,
    /// and 0. `pulls` has, for each type of compound, the fraction of the way from its first member
    /// to its second at which the first's site lies. `scales` has a factor for each type of special
    /// pair.
    void configure(std::span<const double> pairs, std::span<const double> pulls,
                   std::span<const double> scales);
    void compute(const State& state, const ForceOutput& out) override;
    AdditionalTerms additional(const State& state) const override;
    GhostNeeds needs() const override { return amoeba::needed_groups; }

    double r_on = 0, r_cut = 0;
    std::array<double, 2> tail{};  // the energy and each diagonal virial, times the volume

    /// Finds the offset of each particle's site, and copies it to the ghosts.
    void place_sites(const State& state);
    template <class Real>
    void sum_listed(const State& state);
    /// Adds the special pairs, and divides the force on each site between its atom and the partner.
    void finish(const State& state, const ForceOutput& out);

    struct Sum {
        Vec3 force;
        double energy;
        Virial virial;
    };

  private:
    RealTable pairs_;
    Array<double> exact_pairs_, pulls_, scales_;
    Array<Vec3> offsets_, forces_;
    Array<Sum> sums_;
    Array<std::byte> slot_sites_;
};

}  // namespace hx
