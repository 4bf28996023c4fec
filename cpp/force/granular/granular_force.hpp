// Frictional spheres, among themselves and against walls. Overlaps are tiny differences, so the
// arithmetic is double in every precision.
#pragma once

#include "force/external/walls.hpp"
#include "force/manybody/many_body_force.hpp"

namespace hx {

/// Each grain has a tangential spring for each entry of its row, labelled with the partner's tag.
/// The springs are a history, so they migrate with the grain. Both ends of a contact keep their
/// own.
class GranularForce final : public ManyBodyForce {
  public:
    using ManyBodyForce::ManyBodyForce;

    /// A ContactLaw for each pair of types, and one for each type against the walls.
    void configure(std::span<const double> pairs, std::span<const Wall> walls,
                   std::span<const double> with_walls) {
        pairs_.upload(pairs);
        walls_.upload(walls);
        with_walls_.upload(with_walls);
    }
    void compute(const State& state, const ForceOutput& out) override;
    bool repeatable() const override { return false; }

    bool hertzian = false;
    std::string history;  // the name under which particles keep their springs

    /// The grains and centres of bodies that forces can move. All others count as infinitely heavy.
    Group movers;
    /// Whether grains rotate as their angular momenta say. If not, angular momenta cause no slip.
    bool turning = true;
    /// Whether any grain's moments of inertia differ between the axes.
    bool lopsided = false;

    /// A grain in a rigid body has the body's mass and angular velocity.
    struct Grain {
        Quad<double> moving;   // the velocity, and the inverse mass
        Quad<double> turning;  // angular velocity times radius; its body's tag + 1, or 0 if free
    };

    void describe_grains(const State& state);
    void describe_bodies(const State& state);
    void follow_rows(const State& state, const Surroundings<double>& near);
    void sum_pairs(const State& state, const ForceOutput& out);
    void sum_walls(const State& state, const ForceOutput& out);

  private:
    Array<double> pairs_, with_walls_, radii_;
    Array<Wall> walls_;
    Array<Grain> grains_;
    Array<Quad<double>> old_springs_, spins_;
    Array<int> partners_;             // by entry: 2 x the partner, as a Grain is two Quads
    Array<std::uint32_t> stretched_;  // a bit for each spring that may be stretched
    std::uint64_t rows_followed_ = 0;
    int springs_each_ = 0;
};

}  // namespace hx
