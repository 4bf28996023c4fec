// A pair force that depends on both particles' orientations.
#pragma once

#include "force/manybody/many_body_force.hpp"

namespace hx {

template <class Real>
struct OrientedPass;

/// The compiled kernels of one formula, with its type erased.
struct OrientedFormula {
    template <class Real>
    using Sum = void (*)(const OrientedPass<Real>&, const ForceOutput&);
    Sum<float> sum_float;
    Sum<double> sum_double;
    /// Makes the coefficients from the user's parameters for one pair of types. The index `pair`
    /// names that pair in an error.
    std::vector<double> (*row)(std::span<const double> parameters, double cutoff, bool shifted,
                               std::size_t pair);
    /// A pose is the four numbers that describe a particle to the formula. If this is set, they are
    /// its orientation quaternion. Otherwise they are its type's vector, rotated, and its charge.
    bool whole_orientation;
};

class OrientedForce final : public ManyBodyForce {
  public:
    OrientedForce(std::string_view formula, std::shared_ptr<const NeighborList> list);

    /// `by_type` has the same number of body-frame vectors for every type, each as x, y, z and a
    /// weight.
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
    double range_ = 0;  // beyond which no pair acts
    Array<Quad<double>> poses_;
    Array<std::byte> slot_poses_;
};

}  // namespace hx
