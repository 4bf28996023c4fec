#include "force/bonded/bonded_force.hpp"

#include "force/bonded/coupled.hpp"
#include "force/bonded/pull_bonds.hpp"
#include "force/bonded/sum_terms.hpp"
#include "force/registry.hpp"

namespace hx {

template <class Formula>
void sum_bonded(const State& state, BondedParameters parameters, ForceOutput out) {
    if (out.observed()) return sum_terms<Formula, true>(state, parameters, out);
    constexpr int width = backend::Lanes<double>::width;
    if constexpr (Formula::lanewise > 0 && width > 1) {
        const Particles& p = state.particles;
        backend::for_each_lane<double>(
            (p.owned() + width - 1) / width,
            PullBonds<Formula>{state.topology.terms<2>(parameters.kind), p.position.span(),
                               p.tag.span(), parameters, state.box, state.alarm(), out});
    } else {
        sum_terms<Formula, false>(state, parameters, out);
    }
}

BondedForce::BondedForce(std::string_view formula, int kind) : kind_(kind) {
    using namespace bonded;
    static const Registry<decltype(sum_)> formulas{
        {"bond.Harmonic", sum_bonded<HarmonicBond>},
        {"bond.FENEWCA", sum_bonded<FENEWCA>},
        {"bond.Tether", sum_bonded<Tether>},
        {"bond.Table", sum_bonded<Table<geometry::SquaredLength>>},
        {"pair.LJ", sum_bonded<SpecialLJ>},
        {"pair.Coulomb", sum_bonded<SpecialCoulomb>},
        {"pair.LJCoulomb", sum_bonded<SpecialLJCoulomb>},
        {"angle.UreyBradley", sum_bonded<AngleWithEnds<UreyBradley>>},
        {"angle.SPICA", sum_bonded<AngleWithEnds<RepellingEnds>>},
        {"compound.TorsionMap", sum_bonded<TorsionMap>},
        {"Program2", sum_bonded<Programmed<2>>},
        {"Program3", sum_bonded<Programmed<3>>},
        {"Program4", sum_bonded<Programmed<4>>},
        {"Program6", sum_bonded<Programmed<6>>},
        {"angle.Harmonic", sum_bonded<HarmonicAngle>},
        {"angle.CosineSquared", sum_bonded<CosineSquared>},
        {"angle.Table", sum_bonded<Table<geometry::Angle>>},
        {"torsion.Periodic", sum_bonded<PeriodicTorsion>},
        {"torsion.OPLS", sum_bonded<OPLS>},
        {"torsion.Harmonic", sum_bonded<HarmonicImproper>},
        {"torsion.Table", sum_bonded<Table<geometry::Torsion>>}};
    sum_ = find_formula(formulas, formula);
}

void BondedForce::configure(std::span<const double> values, int stride) {
    values_.upload(values);
    stride_ = stride;
}

void BondedForce::compute(const State& state, const ForceOutput& out) {
    if ((state.particles.group_kinds() >> kind_ & 1) == 0) return contribute_nothing(out);
    sum_(state, {kind_, values_.span(), stride_, program.view()}, out);
}

}  // namespace hx
