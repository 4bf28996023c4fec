// A force on bonded groups of any kind.
#pragma once

#include "force/force.hpp"
#include "force/formula/program.hpp"

namespace hx {

struct BondedParameters {
    int kind;
    Span<const double> values;  // by type
    int stride;
    Program::View program;
};

class BondedForce final : public Force {
  public:
    BondedForce(std::string_view formula, int kind);

    void configure(std::span<const double> values, int stride);
    void compute(const State& state, const ForceOutput& out) override;
    GhostNeeds needs() const override { return {1U << kind_, false}; }

    Program program;  // for a user's formula

  private:
    void (*sum_)(const State&, BondedParameters, ForceOutput);
    int kind_, stride_ = 0;
    Array<double> values_;
};

}  // namespace hx
