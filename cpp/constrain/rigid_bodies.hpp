// Rigid bodies. Only a centre is integrated; its parts follow it, and hand it all that they feel.
#pragma once

#include "constrain/constraint.hpp"

namespace hx {

class RigidBodies final : public Constraint {
  public:
    /// Where each type of centre begins in `parts`, which has an offset and a quaternion for each.
    void configure(std::span<const int> first, std::span<const double> parts) {
        first_.upload(first);
        parts_.upload(parts);
    }

    /// Whether bodies turn at the rate of their angular momenta. If not, those move no part.
    bool turning = true;

    Stage stage() const override { return Stage::sites; }
    GhostNeeds needs() const override { return {1U << group_kind::constituent, false}; }
    void place(State& state, double dt) override;
    void correct_velocities(State& state, const Triangular&) override {
        place_or_spin(state, false);
    }
    void react(const State& state, const ForceOutput& out, double, const Triangular&) override;

    void place_or_spin(State& state, bool moves);

    struct Centre {
        Quaternion orientation;
        Vec3 velocity, spin;
        Int3 image;
        int type;
        Vec3 position;  // on its own rank, where the image applies
    };
    struct Felt {
        Vec3 force, torque;
        double energy;
        Virial virial;
    };

  private:
    Array<int> first_;
    Array<double> parts_;
    Array<Centre> centres_;
    Array<Felt> felt_;
};

}  // namespace hx
