// A pair force that depends on both particles' orientations.
#pragma once

#include "force/manybody/many_body_force.hpp"

namespace hx {

template <class Real>
struct OrientedPass;

struct OrientedFormula {
    template <class Real>
    using Sum = void (*)(const OrientedPass<Real>&, const ForceOutput&);
    Sum<float> sum_float;
    Sum<double> sum_double;
    /// From the user's parameters for one pair of types, whose number names it in an error.
    std::vector<double> (*row)(std::span<const double> parameters, double cutoff, bool shifted,
                               std::size_t pair);
    /// Whether its pose is the quaternion. Otherwise it is the type's vector, turned, and the
    /// charge.
    bool whole_orientation;
};

class OrientedForce final : public ManyBodyForce {
  public:
    OrientedForce(std::string_view formula, std::shared_ptr<const NeighborList> list);

    /// `by_type` has as many vectors for each, as x, y, z and a weight.
    void configure(std::span<const double> pairs, std::span<const double> r_cut, bool shifted,
                   std::span<const double> by_type);
    void compute(const State& state, const ForceOutput& out) override;

    template <class Real>
    OrientedPass<Real> prepare(const State& state);

  private:
    const OrientedFormula* formula_;
    RealTable pairs_, vectors_;
    Array<double> exact_vectors_;
    int columns_ = 0, vectors_each_ = 0;
    Array<Quad<double>> poses_;
    Array<std::byte> slot_poses_;
};

}  // namespace hx
