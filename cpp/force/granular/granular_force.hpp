// Frictional spheres, among themselves and against walls. Overlaps are tiny differences, so they
// are found in double in every precision.
#pragma once

#include "force/external/walls.hpp"
#include "force/granular/contacts.hpp"

namespace hx {

class GranularForce final : public ManyBodyForce {
  public:
    using ManyBodyForce::ManyBodyForce;

    /// A ContactLaw for each pair of types, and one for each type against the walls.
    void configure(std::span<const double> pairs, std::span<const Wall> walls,
                   std::span<const double> with_walls) {
        for (const Precision each : {Precision::mixed, Precision::double_}) {
            laws_.upload(pairs, each);
            with_walls_.upload(with_walls, each);
        }
        walls_.upload(walls);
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
    /// The least diameter of any grain.
    double smallest = 0;

    /// A grain in a rigid body has the body's mass and angular velocity.
    template <class Real>
    struct Grain {
        Quad<Real> moving;   // the velocity, and the inverse mass
        Quad<Real> turning;  // the angular velocity times the radius, and the radius
    };

    // Public because nvcc allows no kernels in private functions.
    template <class Real>
    void describe_grains(const State& state);
    template <class Real>
    void describe_bodies(const State& state);
    Span<const std::uint32_t> number_bodies(const State& state);
    template <class Real>
    void sum_pairs(const State& state, const ForceOutput& out);
    template <class Real>
    void sum_walls(const State& state, const ForceOutput& out);

  private:
    RealTable laws_, with_walls_;
    Array<double> radii_;
    Array<Wall> walls_;
    RawArray grains_{0};  // of either kind of Grain
    Array<Quad<double>> spins_;
    Array<std::uint32_t> bodies_;
    std::shared_ptr<Contacts> contacts_ = std::make_shared<Contacts>();
    Array<std::byte> results_;
    std::uint64_t rows_followed_ = 0;
};

}  // namespace hx
