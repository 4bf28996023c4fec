// The part of an Ewald sum of point charges that the real-space pairs leave out: the mesh, the self
// energy, and the correction for excluded pairs.
#pragma once

#include "force/ewald/excluded_pairs.hpp"
#include "force/force.hpp"

namespace hx {

/// Particles share the mesh's virial equally.
class MeshEwald final : public Force {
  public:
    explicit MeshEwald(std::shared_ptr<const NeighborList> list) : list_(std::move(list)) {}

    void configure(const MeshSettings& settings);
    /// Sets a factor on the charges of each type. An empty span leaves them unscaled.
    void scale_charges(std::span<const double> factors) { factors_.upload(factors); }
    Stage stage() const override { return Stage::awaited; }
    void begin(const State& state, const ForceOutput& out) override;
    void compute(const State& state, const ForceOutput& out) override;
    bool repeatable() const override { return false; }  // it has collectives of its own
    bool queueable() const override { return true; }
    GhostNeeds needs() const override { return {list_->excluded().groups, false}; }

    Span<const double> charges(const State& state);

  private:
    template <class Real>
    struct Solver {
        Mesh<Real> mesh;
        MeshView<Real> view;
    };

    std::shared_ptr<const NeighborList> list_;
    MeshSettings settings_;
    Array<double> factors_, scaled_;
    Span<const double> charges_;
    Solver<float> floats_;
    Solver<double> doubles_;
    ExcludedPairs excluded_;
    backend::Branch branch_;
    bool solved_ = false;  // already by `begin`
};

}  // namespace hx
