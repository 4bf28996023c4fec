// The embedded-atom method: U_i = F(sum_j rho(r_ij)) + 1/2 sum_j phi(r_ij), from tables.
#pragma once

#include "force/manybody/many_body_force.hpp"

namespace hx {

/// Cubics on equal intervals, each as four coefficients of the place within it. The last interval
/// goes on without end.
struct SplineGrid {
    int intervals;
    double spacing;
};

/// The derivative of a neighbour's site energy needs only its F', so nothing is sent back.
class EmbeddedAtomForce final : public ManyBodyForce {
  public:
    using ManyBodyForce::ManyBodyForce;

    /// `embedding` has F by element. `radial` has, by element i, element j and interval, the
    /// density that j gives i, and r phi.
    void configure(SplineGrid density, std::span<const double> embedding, SplineGrid distance,
                   std::span<const double> radial);
    void compute(const State& state, const ForceOutput& out) override;

    /// Whether a density on this rank has been past the end of the table.
    bool overflowed() const { return !overflowed_.empty() && overflowed_.download()[0] != 0; }

    template <class Real, bool Observed>
    void sum(const State& state, ForceOutput out);

  private:
    SplineGrid density_{}, distance_{};
    RealTable embedding_, radial_;
    Array<double> slope_;  // F'
    Array<std::byte> given_;
    Array<int> overflowed_;
};

}  // namespace hx
