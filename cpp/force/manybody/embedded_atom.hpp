// The embedded-atom method: U_i = F(sum_j rho(r_ij)) + 1/2 sum_j phi(r_ij), from tables.
#pragma once

#include "force/manybody/many_body_force.hpp"

namespace hx {

/// The grid of a table of cubics on equal intervals. Each cubic is four coefficients of the
/// fractional position within its interval. The last one extends to infinity.
struct SplineGrid {
    int intervals;
    double spacing;
};

/// The force from a neighbour's energy needs only that neighbour's F'. This is copied to the
/// ghosts, so no forces are sent back to their owners.
class EmbeddedAtomForce final : public ManyBodyForce {
  public:
    using ManyBodyForce::ManyBodyForce;

    /// `embedding` has F by element. `radial` has, by element i, element j and interval, the
    /// density that j gives i, and r phi.
    void configure(SplineGrid density, std::span<const double> embedding, SplineGrid distance,
                   std::span<const double> radial);
    void compute(const State& state, const ForceOutput& out) override;
    bool splits() const override { return true; }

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
