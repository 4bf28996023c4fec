// Compiles the back end's pair loop for a formula.
#pragma once

#include "force/pair/nonbonded.hpp"
#include "force/pair/pair_force.hpp"
#include "pair_loop.hpp"

namespace hx {

template <class Formula>
PairFormula compile_pair() {
    return {PairRecipe::of<Formula>(), backend::pair_loop<Formula, float>,
            backend::pair_loop<Formula, double>};
}

// These take as long to compile as all others, and so have a file of their own.
extern template PairFormula compile_pair<pair::BuckinghamCoulomb>();
extern template PairFormula compile_pair<pair::SoftCoreCoulomb>();

}  // namespace hx
