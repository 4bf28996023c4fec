// Compiles the back end's pair loop for each formula.
#include <cstring>
#include <map>

#include "base/errors.hpp"
#include "force/pair/lennard_jones.hpp"
#include "force/pair/pair_force.hpp"
#include "pair_loop.hpp"

namespace hx {
namespace {

template <class Formula>
PairFormula compile() {
    using Parameters = typename Formula::Parameters;
    return {sizeof(Parameters) / sizeof(double),
            Formula::count,
            [](const double* values, double* coefficients) {
                Parameters parameters;
                std::memcpy(&parameters, values, sizeof parameters);
                Formula::prepare(parameters, coefficients);
            },
            [](double r2, const double* c) { return Formula::evaluate(r2, c).energy; },
            backend::pair_loop<Formula, float>,
            backend::pair_loop<Formula, double>};
}

}  // namespace

const PairFormula& find_pair_formula(std::string_view name) {
    static const std::map<std::string_view, PairFormula> formulas = {
        {"LJ", compile<LennardJones>()},
    };
    const auto found = formulas.find(name);
    if (found == formulas.end())
        throw std::invalid_argument(text("No pair formula is named ", name, "."));
    return found->second;
}

}  // namespace hx
