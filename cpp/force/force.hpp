// What every force is, and the sum of those that drive the dynamics.
#pragma once

#include <optional>

#include "base/force_output.hpp"
#include "base/queue.hpp"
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

    /// Forces are summed in this order: those that a rank computes alone, those that wait for
    /// messages, those that hand on what followers feel, and fixed distances, which answer all.
    enum class Stage : std::uint8_t { local, awaited, sites, constraints };
    virtual Stage stage() const { return Stage::local; }
    /// Whether it puts particles in place from others: virtual sites, or the parts of bodies.
    bool places_followers() const { return stage() == Stage::sites; }
    /// Is called for all forces before any is computed, so that messages can be on their way, and
    /// work that leaves `out` alone can go on in a Branch.
    virtual void begin(const State&, const ForceOutput& /*out*/) {}

    /// Ghosts and neighbour lists are current when this is called.
    virtual void compute(const State& state, const ForceOutput& out) = 0;

    /// Whether `compute` heeds the output's portion. For the interior it must send no message.
    virtual bool splits() const { return false; }
    /// The list, if all that `compute` does is to run a pair loop over one.
    virtual const PairList* looped_list() const { return nullptr; }

    /// All such terms fall with the volume. These are the ones for a volume of 1.
    virtual AdditionalTerms tails(const State&) const { return {}; }
    AdditionalTerms additional(const State& state) const {
        const AdditionalTerms terms = tails(state);
        return {terms.energy / state.box.volume(), 1 / state.box.volume() * terms.virial};
    }

    /// Whether computing it twice for one step would go unnoticed.
    virtual bool repeatable() const { return true; }
    /// Whether a lone rank may ask for it at steps that will not be made, with kernels that do
    /// nothing.
    virtual bool queueable() const { return repeatable(); }
    virtual GhostNeeds needs() const { return {}; }

    /// The revision of its parameters, which `Engine::parameters_changed` raises.
    Revision revision;
    /// Chooses its kernel's launch parameters. It is null if there are none.
    std::shared_ptr<Autotuner> tuner;
};

using Forces = std::vector<std::shared_ptr<Force>>;

/// Fills `out` with the sum of the forces.
void compute_sum(Forces forces, const State& state, ForceOutput out);

/// Writes the zeros of a force that has nothing to contribute.
void contribute_nothing(const ForceOutput& out);

/// What an observation has besides the energies and virials, which it always has.
enum class Observed : std::uint8_t { energies, forces_and_torques, heat_flux };

/// Per-particle results of some forces, worked out when something reads them. The net force that
/// drives the dynamics is left alone, so logging never changes a trajectory.
class Observation {
  public:
    /// Does nothing if these results are already here.
    void make(const Forces& forces, const State& state, Observed wanted);
    void discard() { results_.discard(); }

    Array<Vec3> force, torque;
    Array<double> energy;
    Array<Virial> virial;
    Array<Tensor> flux_excess;

  private:
    Forces forces_;
    Observed observed_ = Observed::energies;
    DerivedFrom results_{Sources::all()};
};

}  // namespace hx
