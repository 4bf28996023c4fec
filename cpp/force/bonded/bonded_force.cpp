#include "force/bonded/bonded_force.hpp"

#include "force/bonded/coupled.hpp"
#include "force/bonded/pull_bonds.hpp"
#include "force/bonded/sum_terms.hpp"
#include "force/registry.hpp"
#include "primitives.hpp"

namespace hx {

template <class Formula>
void sum_bonded(const State& state, BondedParameters parameters, ForceOutput out) {
    if (out.observed()) return sum_terms<Formula, true>(state, parameters, out);
    constexpr int width = backend::Lanes<double>::width;
    if constexpr (Formula::lanewise > 0 && width > 1) {
        if (parameters.separations != ImageRule::unwrapped &&
            parameters.separations != ImageRule::all_bounded) {
            const Particles& p = state.particles;
            return backend::for_each_lane<double>(
                (p.owned() + width - 1) / width,
                PullBonds<Formula>{state.topology.terms<2>(parameters.kind), p.position.span(),
                                   p.tag.span(), parameters, state.box, BrickImage(state.box),
                                   parameters.bound(state.box), state.alarm(), out});
        }
    }
    sum_terms<Formula, false>(state, parameters, out);
}

template <int Members>
void sum_program(const State& state, BondedParameters parameters, ForceOutput out) {
    with_registers(parameters.program, [&]<int Registers>() {
        sum_bonded<bonded::Programmed<Members, Registers>>(state, parameters, out);
    });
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
        {"Program2", sum_program<2>},
        {"Program3", sum_program<3>},
        {"Program4", sum_program<4>},
        {"Program6", sum_program<6>},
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

Span<const Int3> BondedForce::images_with_ghosts(const State& state) {
    const Particles& p = state.particles;
    const Span<const Int3> own = p.image.span();
    if (state.halo == nullptr) return own;
    if (images_spread_.current(p.order())) return images_.span();
    images_spread_.renew(p.order());
    // A ghost has been shifted on its way, so its image is not that of its original.
    const Box box = state.box;
    const Span<const Vec3> position = p.position.span();
    const Span<Vec3> mine = unwrapped_.overwrite(p.owned());
    backend::for_each(p.owned(),
                      [=] HX_KERNEL(int i) { mine[i] = position[i] + box.translation(own[i]); });
    state.spread(unwrapped_);
    const Span<const Vec3> all = unwrapped_.span();
    const Span<Int3> image = images_.overwrite(all.size);
    backend::for_each(static_cast<int>(all.size),
                      [=] HX_KERNEL(int i) { image[i] = box.nearest_image(all[i] - position[i]); });
    return image;
}

void BondedForce::compute(const State& state, const ForceOutput& out) {
    if ((state.particles.group_kinds() >> kind_ & 1) == 0) return contribute_nothing(out);
    const Span<const int> rows = listed.rows(state, kind_);
    const bool unwraps = separations == ImageRule::unwrapped ||
                         (separations != ImageRule::nearest && kind_ == group_kind::compound);
    const Span<const Int3> image =
        unwraps ? images_with_ghosts(state) : Span<const Int3>(state.particles.image.span());
    sum_(state, {kind_, values_.span(), stride_, rows, program.view(), separations, image}, out);
}

}  // namespace hx
