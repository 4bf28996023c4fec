// An external field from a user's formula.
#pragma once

#include "force/force.hpp"
#include "force/formula/program.hpp"

namespace hx {

class ProgramField final : public Force {
  public:
    /// `stride` numbers for each type. The first is 0 for a type that feels no force.
    void configure(std::span<const double> values, int stride) {
        values_.upload(values);
        stride_ = stride;
    }
    void compute(const State& state, const ForceOutput& out) override;

    Program program;

  private:
    Array<double> values_;
    int stride_ = 0;
};

}  // namespace hx
