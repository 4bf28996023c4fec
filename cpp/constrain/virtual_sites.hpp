// Massless particles at r_1 + w12 r_12 + w13 r_13 + w_cross r_12 x r_13.
#pragma once

#include "constrain/constraint.hpp"

namespace hx {

/// A site is the first member of a compound, and its parents follow. A parent may be a site too.
/// Sites are then placed level by level, and hand on their forces in the opposite order.
class VirtualSites final : public Constraint {
  public:
    /// By type of compound: 1 if it is a site, then the three weights.
    void configure(std::span<const double> values, int /*stride*/) { values_.upload(values); }
    /// Whether any site is the parent of another.
    bool nested = false;
    /// Whether sites get the velocities of the points that they mark, for forces that read them.
    bool have_velocities = false;

    Stage stage() const override { return Stage::sites; }
    GhostNeeds needs() const override { return {1U << group_kind::compound, false}; }
    void place(State& state, double dt) override;
    void correct_velocities(State& state, const Triangular* strain_rate) override;
    void react(const State& state, const ForceOutput& out, double, const Triangular*) override;

    // Public because nvcc allows no kernels in private functions.
    /// Gives each site a level one above its parents', and returns the highest. 0 means no sites.
    int count_levels(const State& state);
    void place_level(State& state, int level, Span<const Vec3> parents);
    void move_level(State& state, int level, Span<const Vec3> parents);
    /// Puts each site into the periodic image of its first parent.
    void align_images(State& state, int level);

    struct Place {
        Vec3 position;  // on its own rank, where the image applies
        Int3 image;
    };
    struct Share {
        double energy;
        Virial virial;
    };

  private:
    Array<double> values_;
    Array<int> level_, next_level_;  // by particle and ghost; empty unless sites are nested
    int levels_ = 1;
    Derived levels_counted_;  // from the particles' order and the parameters
    Array<Vec3> applied_, positions_, velocities_;
    Array<Place> places_;
    Array<Share> shares_;
};

}  // namespace hx
