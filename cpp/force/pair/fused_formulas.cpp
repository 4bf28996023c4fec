#include "force/pair/compile.hpp"

namespace hx {

template PairFormula compile_pair<pair::BuckinghamCoulomb>();
template PairFormula compile_pair<pair::SoftCoreCoulomb>();

}  // namespace hx
