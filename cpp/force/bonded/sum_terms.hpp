// The loop that wraps every bonded formula.
#pragma once

#include "base/brick_image.hpp"
#include "base/dual.hpp"
#include "force/bonded/bonded_force.hpp"
#include "force/bonded/geometry.hpp"
#include "force/formula/batch.hpp"

namespace hx {

/// Each member evaluates the whole group and keeps its own force, so there are no conflicting
/// writes, and a particle's sum has the same order on any rank. Members share the energy and the
/// virial equally. The heat flux uses each member's force and its offset from the group's centre.
template <class Formula, bool Observed>
struct SumTerms {
    static constexpr int members = Formula::Shape::members;
    using Coordinate = geometry::Coordinate<members>;

    Terms<members> terms;
    Span<const Vec3> position;
    Span<const std::uint32_t> tag;
    Span<const double> charge;
    BondedParameters parameters;
    Box box;
    BrickImage brick;
    double bound;
    double safe;  // a shorter separation is its own nearest image, and within the bound
    Alarm alarm;
    const char *complaint, *too_long;
    ForceOutput out;

    /// Sums the terms of the particles [begin, end).
    HX_DEVICE void operator()(int begin, int end) const {
        if (parameters.separations == ImageRule::all_bounded) {
            Vec3 b[members - 1];
            for (int k = terms.first[begin]; k < terms.first[end]; ++k) separate(terms.term[k], b);
        }
        if constexpr (Formula::registers > 0) {
            ProgramBatch<members, Formula::registers> batch(parameters.program, box);
            const auto evaluate = [&](int k, const Vec3*, const double*, Virial& virial) {
                if (batch.spent()) fill(batch, k, terms.first[end]);
                Coordinate u;
                if (const int size = terms.term[k].size(); Observed && size > 1)
                    virial = virial + 1.0 / size * batch.lattice_virial();
                u.value = batch.take(u.gradient);
                return u;
            };
            for (int i = begin; i < end; ++i) sum(i, evaluate);
        } else {
            const auto evaluate = [](int, const Vec3* b, const double* c, Virial&) {
                if constexpr (Formula::whole) {
                    return Formula::whole_group(b, c);
                } else {
                    return Formula::Shape::of(b);
                }
            };
            for (int i = begin; i < end; ++i) sum(i, evaluate);
        }
    }

    HX_DEVICE const double* parameters_of(int k) const {
        return &parameters.values[std::ptrdiff_t{parameters.row_of(terms, k)} * parameters.stride];
    }
    /// Returns the first term from the kth on that this force acts on, or `end`. Several forces may
    /// share one kind of group, and then each skips most of the terms.
    HX_DEVICE int next_acting(int k, int end) const {
        const auto acts = [&](std::ptrdiff_t row) {
            return Formula::acts(&parameters.values[row * parameters.stride]) &&
                   terms.term[k].place != members;
        };
        if (parameters.rows.empty()) {
            while (k < end && !acts(terms.term[k].type)) ++k;
        } else {
            while (k < end && !acts(parameters.rows[k])) ++k;
        }
        return k;
    }
    HX_DEVICE void complain(const char* reason, const Term<members>& term, Vec3 separation) const {
        std::uint32_t tags[Membership::most_members]{};
        for (int m = 0; m < members; ++m) tags[m] = tag[term.member[m]];
        alarm.raise(reason, parameters.kind, tags, norm(separation));
    }
    /// Finds the vector b[m] from each member to the next, by the force's rule for periodic images.
    HX_DEVICE void separate(const Term<members>& term, Vec3* b) const {
        HX_UNROLL for (int m = 0; m < members - 1; ++m) {
            const int from = term.member[m], to = term.member[m + 1];
            b[m] = position[to] - position[from];
            // The test avoids the squared length. A compiler could reuse that in the formula on
            // only one path, and the two paths would then round differently.
            if (!(std::fabs(b[m].x) + std::fabs(b[m].y) + std::fabs(b[m].z) > safe)) continue;
            if (parameters.separations == ImageRule::unwrapped) {
                b[m] += box.translation(parameters.image[to] - parameters.image[from]);
            } else if (parameters.separations == ImageRule::brick) {
                b[m] = brick(b[m]);
            } else {
                b[m] = box.shortest(b[m]);
                if (exceeds_bound(b[m])) complain(too_long, term, b[m]);
            }
        }
    }
    /// Doubles b before squaring it, so that a compiler cannot share the result with a formula (see
    /// `separate`).
    HX_DEVICE bool exceeds_bound(Vec3 b) const { return dot(2.0 * b, 2.0 * b) > 4 * bound * bound; }

    /// Fills a batch with the terms that act, from the kth on, and runs it. The kth must act.
    template <class Batch>
    HX_DEVICE void fill(Batch& batch, int k, int end) const {
        const bool inside = parameters.separations == ImageRule::nearest;
        for (; k < end; k = next_acting(k + 1, end)) {
            const Term<members>& term = terms.term[k];
            Vec3 b[members - 1];
            separate(term, b);
            const Vec3 first = position[term.member[0]];
            const bool unwraps =
                members == Membership::most_members && (!inside || term.size() == 1);
            const Vec3 unwrapped =
                unwraps ? first + box.translation(parameters.image[term.member[0]]) : first;
            const Vec3 origin = unwraps && !inside ? unwrapped : box.wrapped(first);
            if (!batch.add(origin, unwrapped, b, parameters_of(k))) break;
        }
        batch.run();
    }

    /// Sums the terms of particle i, and stores its results.
    template <class Evaluate>
    HX_DEVICE void sum(int i, const Evaluate& evaluate) const {
        Vec3 force{};
        double energy = 0;
        Virial virial{};
        Tensor flux{};
        const int end = terms.first[i + 1];
        for (int k = next_acting(terms.first[i], end); k < end; k = next_acting(k + 1, end)) {
            const Term<members>& term = terms.term[k];
            Vec3 b[members - 1];
            const double* c = parameters_of(k);
            const int size = term.size();
            separate(term, b);
            const Coordinate q = evaluate(k, b, c, virial);
            if (Formula::whole ? members == Membership::most_members && size != c[0]
                               : Formula::forbids(q.value, c)) {
                complain(complaint, term, b[0]);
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
    const double bound = parameters.bound(state.box);
    const double safe = parameters.separations == ImageRule::unwrapped
                            ? -1
                            : std::min(0.49 * state.box.least_width(), bound);
    for_each_stretch(
        p.owned(),
        Sum{state.topology.terms<Sum::members>(parameters.kind), p.position.span(), p.tag.span(),
            p.optional<double>("charge"), parameters, state.box, BrickImage(state.box), bound, safe,
            state.alarm(), Formula::complaint, BondedParameters::too_long, out});
}

}  // namespace hx
