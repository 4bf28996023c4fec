// The mesh couples all charges. This takes off what it gave to the pairs that the list excludes.
#pragma once

#include "force/bonded/acting_groups.hpp"
#include "force/ewald/mesh.hpp"

namespace hx {

/// The pairs are treated as bonds, so each is computed once, in lanes.
class ExcludedPairs {
  public:
    void configure(const MeshSettings& settings, Precision precision);
    /// Adds the correction to `out`. `charge` covers the ghosts too.
    void subtract(const State& state, const NeighborList& list, Span<const double> charge,
                  ForceOutput out);

    // Public because nvcc allows no kernels in private functions.
    void find(const State& state, const Exclusions& rules);

  private:
    Array<double> parameters_;
    Array<float> rounded_;
    Array<Term<2>> terms_;
    Array<std::uint32_t> acts_;
    ActingGroups pairs_;
    std::optional<std::pair<Revision, ExclusionKinds>> found_for_;  // the first is of the order
};

/// The energy that the mesh gives two unit charges in one place.
double mesh_self_energy(const MeshSettings& settings);

}  // namespace hx
