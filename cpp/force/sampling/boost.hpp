// Gaussian accelerated dynamics (Miao, Feher and McCammon, J. Chem. Theory Comput. 11, 3584).
// Below a threshold E, an energy V gains k (E - V)^2 / 2.
#pragma once

#include "force/force.hpp"

namespace hx {

struct BoostChannel {
    enum : int { threshold, stiffness, least, count, mean, scatter, steps, size };

    Forces forces;
    double spread_limit = 0;  // of the boost
    std::array<double, size> memory{};
    double boost = 0;  // at the last evaluation

    /// The threshold is the highest energy so far, the paper's lower bound.
    void learn(double energy, const std::array<double, 4>& stage_ends);
};

class Boost final : public Force {
  public:
    /// What it reports: only what the boost adds, or the channels' own forces as well.
    enum class Covers : std::uint8_t { addition, whole };
    explicit Boost(Covers covers) : whole_(covers == Covers::whole) {}

    void compute(const State& state, const ForceOutput& out) override;
    bool repeatable() const override { return false; }
    AdditionalTerms tails(const State& state) const override;

    std::vector<std::shared_ptr<BoostChannel>> channels;
    /// In steps: of plain preparation, plain statistics, boosted preparation and adaptation.
    std::array<double, 4> stage_ends{};

  private:
    bool whole_;
    Array<Vec3> force_, torque_;
    Array<double> energy_;
    Array<Virial> virial_;
};

}  // namespace hx
