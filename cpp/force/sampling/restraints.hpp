// Harmonic restraints on the positions of particles, and on the centres of mass of groups.
#pragma once

#include "base/variant.hpp"
#include "force/force.hpp"

namespace hx {

/// U = stiffness (|x - target| - width)^2 / 2 - pull x, where the first term is 0 within `width` of
/// the target. Here x is the position of one centre along the axis, or the distance, angle or
/// torsion of two, three or four centres.
class CentreRestraint final : public Force {
  public:
    void compute(const State& state, const ForceOutput& out) override;
    bool repeatable() const override { return false; }

    std::vector<Group> groups;
    std::array<double, 3> axis{};  // with two groups, 0 for the whole distance
    std::shared_ptr<variant::Variant> stiffness, target, pull;
    double width = 0;

    double value = 0;
    /// The work done so far, x at the last step, and whether there has been one.
    std::array<double, 3> memory{};

    struct Centre {
        Vec3 position;
        double mass;
    };
    /// Returns a group's centre of mass. Its members must lie within half a box of their circular
    /// mean. All ranks must call it.
    static Centre find_centre(const State& state, Group group);

  private:
    /// Returns the spring's energy at x, and its derivative by x.
    std::array<double, 2> spring(double x, std::uint64_t step) const;
    double measure(const State& state, const Centre* centres, Vec3* gradient, Vec3* lever) const;
};

/// U = stiffness (|r - reference| - width)^2 / 2 outside the width. References deform with the box.
class PositionRestraint final : public Force {
  public:
    /// `tags` must ascend. `fractions` has each one's reference position, in fractions of the box's
    /// edges.
    void configure(std::span<const std::uint32_t> tags, std::span<const double> fractions) {
        tags_.upload(tags);
        fractions_.upload(fractions);
    }
    void compute(const State& state, const ForceOutput& out) override;

    bool queueable() const override { return !stiffness->scripted(); }

    std::shared_ptr<variant::Variant> stiffness;
    double width = 0;

  private:
    Array<std::uint32_t> tags_;
    Array<double> fractions_;
};

}  // namespace hx
