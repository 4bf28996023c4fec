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
        members_found_.discard();
    }

    /// Whether rotation is integrated. If not, angular momenta give the parts no velocity.
    bool turning = true;

    Stage stage() const override { return Stage::sites; }
    GhostNeeds needs() const override { return {1U << group_kind::constituent, false}; }
    void place(State& state, double dt) override;
    void correct_velocities(State& state, const Triangular*) override {
        follow_centres(state, Follow::velocities);
    }
    void react(const State& state, const ForceOutput& out, double, const Triangular*) override;

    // Public because nvcc allows no kernels in private functions.
    enum class Follow : std::uint8_t { velocities, places_and_velocities };
    void follow_centres(State& state, Follow what);
    void find_members(const State& state);

    /// A part of a body, by its index, that of its centre, and its place in `parts`.
    struct Follower {
        int particle, centre, part;
    };
    struct Centre {
        Quaternion orientation;
        Vec3 velocity, spin;
        Vec3 position;  // on its own rank, where the image applies
        Int3 image;
    };

  private:
    Array<int> first_;
    Array<double> parts_;
    Array<Centre> centres_;
    /// The owned particles that are centres, and those that are parts.
    Array<int> owned_centres_, owned_parts_;
    Array<Follower> followers_;
    Derived members_found_;
    Array<std::uint32_t> flags_;
    /// What the owned particles and the ghosts feel, if there are ghosts.
    Array<Vec3> force_, torque_;
    Array<double> energy_;
    Array<Virial> virial_;
};

}  // namespace hx
