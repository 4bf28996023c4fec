#include "force/bonded/bonded_force.hpp"

#include "force/bonded/coupled.hpp"
#include "force/bonded/pull_bonds.hpp"
#include "force/registry.hpp"
#include "primitives.hpp"

namespace hx {

/// Each member works out the whole group and keeps its own force, so there are no conflicting
/// writes, and a particle's sum has the same order on any rank. Members share the energy and the
/// virial equally. Heat then flows with each member's force and its place from the group's centre.
template <class Formula, bool Observed>
void sum_terms(const State& state, BondedParameters parameters, ForceOutput out) {
    constexpr int members = Formula::Shape::members;
    const Particles& p = state.particles;
    const Terms<members> terms = state.topology.terms<members>(parameters.kind);
    const Span<const Vec3> position = p.position.span();
    const Span<const std::uint32_t> tag = p.tag.span();
    const Span<const double> charge = p.optional<double>("charge");
    const Span<const Int3> image = p.image.span();
    const Box box = state.box;
    const double safe = 0.49 * box.least_width();  // no nearer image is possible
    const Alarm alarm = state.alarm();
    const char* complaint = Formula::complaint;
    backend::for_each(p.owned(), [=] HX_KERNEL(int i) {
        Vec3 force{};
        double energy = 0;
        Virial virial{};
        Tensor flux{};
        for (int k = terms.first[i]; k < terms.first[i + 1]; ++k) {
            const Term<members>& term = terms.term[k];
            const double* c = &parameters.values[std::ptrdiff_t{term.type} * parameters.stride];
            if (term.place == members || !Formula::acts(c)) continue;
            const int size = term.size();
            Vec3 b[members - 1];
            HX_UNROLL for (int m = 0; m < members - 1; ++m) {
                b[m] = position[term.member[m + 1]] - position[term.member[m]];
                // Not by its square, which a compiler could reuse, rounded otherwise, on one path.
                if (std::fabs(b[m].x) + std::fabs(b[m].y) + std::fabs(b[m].z) > safe)
                    b[m] = box.shortest(b[m]);
            }
            geometry::Coordinate<members> q;
            const Vec3 first = position[term.member[0]];
            const Vec3 unwrapped = size == 1 ? first + box.translation(image[i]) : first;
            if constexpr (Formula::whole) {
                q = Formula::whole_group(b, c, {parameters.program, box, first, unwrapped});
            } else {
                q = Formula::Shape::of(b);
            }
            if (Formula::whole ? members == Membership::most_members && size != c[0]
                               : Formula::forbids(q.value, c)) {
                std::uint32_t tags[Membership::most_members]{};
                for (int m = 0; m < members; ++m) tags[m] = tag[term.member[m]];
                alarm.raise(complaint, parameters.kind, tags, norm(b[0]));
                continue;
            }
            Dual<double> u = Formula::energy(Dual<double>{q.value, 1}, c);
            if (Formula::charged)
                u = (charge.empty() ? 0 : charge[term.member[0]] * charge[term.member[1]]) * u;
            if constexpr (members == 2 && !Formula::whole) {
                force += (1 - 2 * term.place) * u.slope * q.gradient[1];
            } else {
                HX_UNROLL for (int m = 0; m < members; ++m) force -=
                    (m == term.place ? u.slope : 0) * q.gradient[m];
            }
            Vec3 from_first{}, to_centre{}, to_self{}, mine = -u.slope * q.gradient[0];
            for (int m = 1; Observed && m < size; ++m) {
                from_first += b[m - 1];
                to_centre += 1.0 / size * from_first;
                virial = virial + outer(-u.slope / size * q.gradient[m], from_first);
                if (m != term.place) continue;
                to_self = from_first;
                mine = -u.slope * q.gradient[m];
            }
            if (Observed && members > 2) flux = flux + Tensor::of(to_self - to_centre, mine);
            if (Observed) energy += u.value / size;
        }
        Observed ? out.put(i, force, energy, virial) : out.put(i, force);
        if (Observed && members > 2 && !out.flux_excess.empty())
            out.flux_excess[i] = out.flux_excess[i] + flux - Tensor::of(virial);
    });
}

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
