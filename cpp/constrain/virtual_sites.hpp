// Massless particles at r_1 + w12 r_12 + w13 r_13 + w_cross r_12 x r_13.
#pragma once

#include "constrain/constraint.hpp"

namespace hx {

/// A site is the first member of a compound, and its parents follow.
class VirtualSites final : public Constraint {
  public:
    /// By type of compound: 1 if it is a site, then the three weights.
    void configure(std::span<const double> values, int /*stride*/) { values_.upload(values); }

    Stage stage() const override { return Stage::sites; }
    GhostNeeds needs() const override { return {1U << group_kind::compound, false}; }
    void place(State& state, double dt) override;
    void react(const State& state, const ForceOutput& out, double, const Triangular&) override;

  private:
    Array<double> values_;
    Array<Vec3> applied_;
};

}  // namespace hx
