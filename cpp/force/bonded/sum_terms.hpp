// The loop that wraps every bonded formula.
#pragma once

#include "base/dual.hpp"
#include "force/bonded/bonded_force.hpp"
#include "force/bonded/geometry.hpp"
#include "force/formula/batch.hpp"

namespace hx {

/// Each member works out the whole group and keeps its own force, so there are no conflicting
/// writes, and a particle's sum has the same order on any rank. Members share the energy and the
/// virial equally. Heat then flows with each member's force and its place from the group's centre.
template <class Formula, bool Observed>
struct SumTerms {
    static constexpr int members = Formula::Shape::members;
    using Coordinate = geometry::Coordinate<members>;

    Terms<members> terms;
    Span<const Vec3> position;
    Span<const std::uint32_t> tag;
    Span<const double> charge;
    Span<const Int3> image;
    BondedParameters parameters;
    Box box;
    double safe;  // no nearer image of a shorter separation is possible
    Alarm alarm;
    const char* complaint;
    ForceOutput out;

    HX_DEVICE void operator()(int begin, int end) const {
        if constexpr (Formula::programmed) {
            ProgramBatch<members> batch(parameters.program, box);
            const auto evaluate = [&](int k, const Vec3*, const double*) {
                if (batch.spent()) fill(batch, k, terms.first[end]);
                Coordinate u;
                u.value = batch.take(u.gradient);
                return u;
            };
            for (int i = begin; i < end; ++i) sum(i, evaluate);
        } else {
            const auto evaluate = [](int, const Vec3* b, const double* c) {
                if constexpr (Formula::whole) {
                    return Formula::whole_group(b, c);
                } else {
                    return Formula::Shape::of(b);
                }
            };
            for (int i = begin; i < end; ++i) sum(i, evaluate);
        }
    }

    HX_DEVICE const double* parameters_of(const Term<members>& term) const {
        return &parameters.values[std::ptrdiff_t{term.type} * parameters.stride];
    }
    HX_DEVICE bool acts(const Term<members>& term) const {
        return term.place != members && Formula::acts(parameters_of(term));
    }
    HX_DEVICE void separate(const Term<members>& term, Vec3* b) const {
        HX_UNROLL for (int m = 0; m < members - 1; ++m) {
            b[m] = position[term.member[m + 1]] - position[term.member[m]];
            // Not by its square, which a compiler could reuse, rounded otherwise, on one path.
            if (std::fabs(b[m].x) + std::fabs(b[m].y) + std::fabs(b[m].z) > safe)
                b[m] = box.shortest(b[m]);
        }
    }

    /// Evaluates the terms that act, from the kth on.
    HX_DEVICE void fill(ProgramBatch<members>& batch, int k, int end) const {
        for (; k < end; ++k) {
            const Term<members>& term = terms.term[k];
            if (!acts(term)) continue;
            Vec3 b[members - 1];
            separate(term, b);
            const Vec3 first = position[term.member[0]];
            const Vec3 unwrapped =
                term.size() == 1 ? first + box.translation(image[term.member[0]]) : first;
            if (!batch.add(first, unwrapped, b, parameters_of(term))) break;
        }
        batch.run();
    }

    template <class Evaluate>
    HX_DEVICE void sum(int i, const Evaluate& evaluate) const {
        Vec3 force{};
        double energy = 0;
        Virial virial{};
        Tensor flux{};
        for (int k = terms.first[i]; k < terms.first[i + 1]; ++k) {
            const Term<members>& term = terms.term[k];
            if (!acts(term)) continue;
            const double* c = parameters_of(term);
            const int size = term.size();
            Vec3 b[members - 1];
            separate(term, b);
            const Coordinate q = evaluate(k, b, c);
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
    }
};

template <class Formula, bool Observed>
void sum_terms(const State& state, BondedParameters parameters, ForceOutput out) {
    using Sum = SumTerms<Formula, Observed>;
    const Particles& p = state.particles;
    for_each_stretch(
        p.owned(),
        Sum{state.topology.terms<Sum::members>(parameters.kind), p.position.span(), p.tag.span(),
            p.optional<double>("charge"), p.image.span(), parameters, state.box,
            0.49 * state.box.least_width(), state.alarm(), Formula::complaint, out});
}

}  // namespace hx
