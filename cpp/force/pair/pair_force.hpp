// An isotropic pair force: the tables that turn a formula into a truncated potential by type.
#pragma once

#include "force/force.hpp"
#include "neighbor/neighbor_list.hpp"

namespace hx {

enum class PairMode : std::uint8_t { none, shift, xplor };

/// The arrays run over the square matrix of types.
struct PairSettings {
    int types;
    std::span<const double> parameters;  // the user's, in the order of the Python class
    std::span<const double> r_cut, r_on;
    PairMode mode;
    /// The long-range corrections to the energy and to each diagonal virial, times the volume.
    double tail_energy, tail_virial;
};

/// What PairForce needs of a formula, with its type forgotten.
struct PairFormula {
    int parameters, coefficients;
    void (*prepare)(const double* parameters, double* coefficients);
    double (*energy)(double r2, const double* coefficients);
    void (*loop_float)(const PairList&, const PairTable<float>&, const ForceOutput&, Autotuner*);
    void (*loop_double)(const PairList&, const PairTable<double>&, const ForceOutput&, Autotuner*);
};

const PairFormula& find_pair_formula(std::string_view name);

class PairForce final : public Force {
  public:
    PairForce(std::string_view formula, std::shared_ptr<const NeighborList> list)
        : formula_(find_pair_formula(formula)), list_(std::move(list)) {
        tuner = backend::make_team_tuner();
    }

    void configure(const PairSettings& settings);
    void compute(const State& state, const ForceOutput& out) override;
    AdditionalTerms additional(const State& state) const override;

  private:
    std::vector<double> row_for(const PairSettings& settings, int pair) const;

    const PairFormula& formula_;
    std::shared_ptr<const NeighborList> list_;
    Array<float> floats_;
    Array<double> doubles_;
    int types_ = 0;
    bool uniform_ = true, smooth_ = false, acts_ = false;
    double tail_energy_ = 0, tail_virial_ = 0;
};

}  // namespace hx
