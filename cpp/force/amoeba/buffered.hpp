// Halgren's buffered 14-7 potential (J. Am. Chem. Soc. 114, 7827), between sites that may be
// pulled towards a bonded partner.
#pragma once

#include "force/amoeba/groups.hpp"
#include "force/manybody/many_body_force.hpp"

namespace hx {

/// The list must exclude the special pairs, and reach beyond r_cut by twice the longest pull.
class BufferedForce final : public ManyBodyForce {
  public:
    using ManyBodyForce::ManyBodyForce;

    /// By pair of elements: 1 / r_min, epsilon, a soft core's term, and 0. By type of compound: how
    /// far its first member's site is on the way to the second. By type of special pair: a scale.
    void configure(std::span<const double> pairs, std::span<const double> pulls,
                   std::span<const double> scales);
    void compute(const State& state, const ForceOutput& out) override;
    AdditionalTerms additional(const State& state) const override;
    GhostNeeds needs() const override { return amoeba::needed_groups; }

    double r_on = 0, r_cut = 0;
    std::array<double, 2> tail{};  // the energy and each diagonal virial, times the volume

    void place_sites(const State& state);
    template <class Real>
    void sum_listed(const State& state);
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
