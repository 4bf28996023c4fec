#include "force/bonded/bonded_force.hpp"

#include "force/bonded/coupled.hpp"
#include "force/bonded/evaluate_groups.hpp"
#include "force/registry.hpp"
#include "primitives.hpp"

namespace hx {

/// Several forces may share one kind of group, and then each acts on only some of them.
template <class Formula>
void find_acting(const State& state, BondedParameters parameters, Span<const int> rows,
                 Array<std::uint32_t>& flags, ActingGroups& acting) {
    constexpr int members = Formula::Shape::members;
    const Terms<members> terms = state.topology.terms<members>(parameters.kind);
    const Span<std::uint32_t> acts = flags.overwrite(terms.term.size);
    backend::for_each(static_cast<int>(acts.size), [=] HX_KERNEL(int k) {
        const std::ptrdiff_t row = rows.empty() ? terms.term[k].type : rows[k];
        acts[k] = terms.term[k].place != members &&
                  Formula::acts(&parameters.values[row * parameters.stride]);
    });
    acting.find(terms, acts, rows);
}

/// Raises a fault if any group of the kind nears half the box, whether or not the force acts on it.
template <int Members>
void check_all_bounded(const State& state, BondedParameters parameters) {
    const Span<const Term<Members>> terms = state.topology.terms<Members>(parameters.kind).term;
    const GroupSeparations<Members> between(state, parameters);
    backend::for_each(static_cast<int>(terms.size), [=] HX_KERNEL(int k) {
        for (int m = 0; m < Members - 1; ++m) between(terms[k], m);
    });
}

template <class Formula>
void evaluate_groups(const State& state, BondedParameters parameters, const ActingGroups& acting,
                     const GroupResults& results) {
    if (parameters.separations == ImageRule::all_bounded)
        check_all_bounded<Formula::Shape::members>(state, parameters);
    evaluate_with_charges<Formula>(state, parameters, state.particles.optional<double>("charge"),
                                   acting, results);
}

template <int Members>
void evaluate_program(const State& state, BondedParameters parameters, const ActingGroups& acting,
                      const GroupResults& results) {
    with_registers(parameters.program, [&]<int Registers>() {
        evaluate_groups<bonded::Programmed<Members, Registers>>(state, parameters, acting, results);
    });
}

template <class Formula>
constexpr BondedFormula built_in{find_acting<Formula>, evaluate_groups<Formula>};
template <int Members>
constexpr BondedFormula programmed{find_acting<bonded::Programmed<Members, 1>>,
                                   evaluate_program<Members>};

BondedForce::BondedForce(std::string_view formula, int kind)
    : programmed_(formula.starts_with("Program")), kind_(kind) {
    using namespace bonded;
    static const Registry<BondedFormula> formulas{
        {"bond.Harmonic", built_in<HarmonicBond>},
        {"bond.FENEWCA", built_in<FENEWCA>},
        {"bond.Tether", built_in<Tether>},
        {"bond.Table", built_in<Table<geometry::SquaredLength>>},
        {"pair.LJ", built_in<SpecialLJ>},
        {"pair.Coulomb", built_in<SpecialCoulomb>},
        {"pair.LJCoulomb", built_in<SpecialLJCoulomb>},
        {"angle.UreyBradley", built_in<AngleWithEnds<UreyBradley>>},
        {"angle.SPICA", built_in<AngleWithEnds<RepellingEnds>>},
        {"compound.TorsionMap", built_in<TorsionMap>},
        {"Program2", programmed<2>},
        {"Program3", programmed<3>},
        {"Program4", programmed<4>},
        {"Program6", programmed<6>},
        {"angle.Harmonic", built_in<HarmonicAngle>},
        {"angle.CosineSquared", built_in<CosineSquared>},
        {"angle.Table", built_in<Table<geometry::Angle>>},
        {"torsion.Periodic", built_in<PeriodicTorsion>},
        {"torsion.OPLS", built_in<OPLS>},
        {"torsion.Harmonic", built_in<HarmonicImproper>},
        {"torsion.Table", built_in<Table<geometry::Torsion>>}};
    formula_ = find_formula(formulas, formula);
}

void BondedForce::configure(std::span<const double> values, int stride) {
    if (values.size() > INT32_MAX)
        throw std::invalid_argument("A bonded force has too many parameters.");
    values_.upload(values);
    // A user's formula may take any powers of its parameters. A compound's row may hold an offset
    // into the others, which a float must give exactly.
    const auto extreme = [&](double x) {
        const double size = std::isfinite(x) ? std::abs(x) : 0;
        return programmed_ ? size > 1e9 || (size != 0 && size < 1e-9) : size > 1e15;
    };
    const bool moderate = (kind_ != group_kind::compound || values.size() >> 24 == 0) &&
                          std::ranges::none_of(values, extreme);
    rounded_.upload(moderate ? std::vector<float>(values.begin(), values.end())
                             : std::vector<float>{});
    stride_ = stride;
    settings_.raise();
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

void BondedForce::begin(const State& state, const ForceOutput& out) {
    evaluated_.reset();
    if (backend::queue_is_open() && has_groups(state))
        branch_.fork([&] { evaluated_ = evaluate(state, out); });
}

void BondedForce::compute(const State& state, const ForceOutput& out) {
    contribute_nothing(out);
    if (!has_groups(state)) return;
    if (evaluated_) branch_.join();
    acting_.collect(evaluated_ ? *evaluated_ : evaluate(state, out), out);
    evaluated_.reset();
}

GroupResults BondedForce::evaluate(const State& state, const ForceOutput& out) {
    const bool unwraps = separations == ImageRule::unwrapped ||
                         (separations != ImageRule::nearest && kind_ == group_kind::compound);
    const Span<const Int3> image =
        unwraps ? images_with_ghosts(state) : Span<const Int3>(state.particles.image.span());
    const BondedParameters parameters{
        kind_, values_.span(), rounded_.span(), stride_, program.view(), separations, image};
    if (const Revision sources = state.particles.order() + settings_ + listed.revision();
        !acting_found_.current(sources)) {
        formula_.find_acting(state, parameters, listed.rows(state, kind_), flags_, acting_);
        acting_found_.renew(sources);
    }
    const GroupResults results = acting_.prepare(out, state.precision);
    formula_.evaluate(state, parameters, acting_, results);
    return results;
}

}  // namespace hx
