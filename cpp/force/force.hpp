// What every force is, and the sum of those that drive the dynamics.
#pragma once

#include <optional>

#include "base/force_output.hpp"
#include "state/state.hpp"

namespace hx {

/// Energy and virial that belong to no particle.
struct AdditionalTerms {
    double energy = 0;
    Virial virial{};
};

class Force {
  public:
    virtual ~Force() = default;

    /// The order in which forces are summed.
    enum class Stage : std::uint8_t { local, awaited, sites, constraints };
    virtual Stage stage() const { return Stage::local; }
    /// Is called for all forces before any is computed, so that messages can be on their way.
    virtual void begin(const State&) {}

    /// Ghosts and neighbour lists are current when this is called.
    virtual void compute(const State& state, const ForceOutput& out) = 0;

    virtual AdditionalTerms additional(const State&) const { return {}; }

    /// Whether computing it twice for one step would go unnoticed.
    virtual bool repeatable() const { return true; }
    virtual GhostNeeds needs() const { return {}; }

    std::shared_ptr<Autotuner> tuner;  // of its kernel, if that has parameters
};

using Forces = std::vector<std::shared_ptr<Force>>;

/// Fills `out` with the sum of the forces.
void compute_sum(Forces forces, const State& state, ForceOutput out);

/// Writes the zeros of a force that has nothing to contribute.
void contribute_nothing(const ForceOutput& out);

/// Per-particle results of some forces, worked out when something reads them. The forces that
/// drive the dynamics are left alone, so logging never changes a trajectory.
class Observation {
  public:
    /// What is wanted besides energies and virials.
    enum Extra : unsigned { forces = 1, flux = 2 };

    /// Does nothing if these results are already here.
    void make(const Forces& sources, const State& state, unsigned extras);
    void forget() { current_ = false; }

    Array<Vec3> force, torque;
    Array<double> energy;
    Array<Virial> virial;
    Array<Tensor> flux_excess;

  private:
    Forces source_;
    unsigned extras_ = 0;
    bool current_ = false;
};

}  // namespace hx
