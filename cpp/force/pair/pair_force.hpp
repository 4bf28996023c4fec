// An isotropic pair force: the tables that turn a formula into a truncated potential by type.
#pragma once

#include "base/variant.hpp"
#include "force/force.hpp"
#include "force/pair/recipe.hpp"
#include "neighbor/neighbor_list.hpp"

namespace hx {

/// The user's settings. `parameters`, `r_cut` and `r_on` run over the square matrix of types.
struct PairSettings {
    int types;
    std::span<const double> parameters;  // the user's, in the order of the formula
    std::span<const double> r_cut, r_on;
    PairMode mode;
    /// The long-range corrections to the energy and to each diagonal virial, times the volume.
    double tail_energy, tail_virial;
    std::span<const double> samples{};  // of a tabulated formula
};

/// A formula's recipe, with the back end's pair loop compiled for floats and for doubles.
struct PairFormula : PairRecipe {
    template <class Real>
    using Loop = void (*)(const PairList&, const PairTable<Real>&, const ForceOutput&, Autotuner*);
    Loop<float> loop_float;
    Loop<double> loop_double;
};

const PairFormula& find_pair_formula(std::string_view name);

class PairForce final : public Force {
  public:
    PairForce(std::string_view formula, std::shared_ptr<const NeighborList> list);

    void configure(const PairSettings& settings);
    void compute(const State& state, const ForceOutput& out) override;
    bool splits() const override { return true; }
    const PairList* looped_list() const override { return &list_->pairs(); }
    bool queueable() const override { return !kT || !kT->scripted(); }
    AdditionalTerms tails(const State& state) const override;
    GhostNeeds needs() const override { return {0, (formula_.inputs & needs::motion) != 0}; }

    /// Returns the energy of one pair, computed on the host. `charges` is the product of the two.
    double energy(double r2, int pair_of_types, double charges) const;

    // For a formula with a thermostat.
    std::shared_ptr<variant::Variant> kT;
    bool thermal_virial = false;

  private:
    /// Makes the table that the pair loop reads. `values` has the coefficients by column, and then
    /// the samples.
    template <class Real>
    PairTable<Real> table(const State& state, const Array<Real>& values);

    const PairFormula& formula_;
    std::shared_ptr<const NeighborList> list_;
    std::vector<double> host_;
    Array<float> floats_;
    Array<double> doubles_;
    Array<std::byte> charges_;              // by slot
    std::uint64_t charges_copied_for_ = 0;  // the list's generation, since edits rebuild it
    std::size_t first_sample_ = 0;
    int types_ = 0, typical_pair_ = 0;
    std::uint32_t varying_ = 0;
    bool uniform_ = true, smooth_ = false;
    double typical_force_ = 0;
    double longest_cutoff2_ = 0, tail_energy_ = 0, tail_virial_ = 0;
};

}  // namespace hx
