// The table of pair formulas.
#include "force/pair/buffered.hpp"
#include "force/pair/compile.hpp"
#include "force/pair/dissipative.hpp"
#include "force/pair/exponentials.hpp"
#include "force/pair/screened.hpp"
#include "force/pair/tabulated.hpp"
#include "force/registry.hpp"

namespace hx {

const PairFormula& find_pair_formula(std::string_view name) {
#define HX_PAIR(Formula)                        \
    {                                           \
        #Formula, compile_pair<pair::Formula>() \
    }
    static const Registry<PairFormula> formulas{HX_PAIR(Buckingham),
                                                HX_PAIR(BuckinghamCoulomb),
                                                HX_PAIR(Buffered),
                                                HX_PAIR(DLVO),
                                                HX_PAIR(DPD),
                                                HX_PAIR(DPDConservative),
                                                HX_PAIR(DPDLJ),
                                                HX_PAIR(Ewald),
                                                HX_PAIR(ExpandedGaussian),
                                                HX_PAIR(ExpandedLJ),
                                                HX_PAIR(ForceShiftedLJ),
                                                HX_PAIR(Fourier),
                                                HX_PAIR(Gaussian),
                                                HX_PAIR(LJ),
                                                HX_PAIR(LJ0804),
                                                HX_PAIR(LJ1208),
                                                HX_PAIR(LJCoulomb),
                                                HX_PAIR(LJGauss),
                                                HX_PAIR(Mie),
                                                HX_PAIR(Moliere),
                                                HX_PAIR(Morse),
                                                HX_PAIR(OPP),
                                                HX_PAIR(ReactionField),
                                                HX_PAIR(SoftCoreCoulomb),
                                                HX_PAIR(Spline),
                                                HX_PAIR(Table),
                                                HX_PAIR(TWF),
                                                HX_PAIR(WangFrenkel),
                                                HX_PAIR(Yukawa),
                                                HX_PAIR(ZBL),
                                                HX_PAIR(Zetterling)};
#undef HX_PAIR
    return find_formula(formulas, name);
}

}  // namespace hx
