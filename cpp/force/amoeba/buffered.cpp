// The buffered 14-7 force in three passes: place the sites, sum the listed pairs, and finish.
#include "force/amoeba/buffered.hpp"

#include "force/pair/buffered.hpp"
#include "primitives.hpp"

namespace hx {

void BufferedForce::configure(std::span<const double> pairs, std::span<const double> pulls,
                              std::span<const double> scales) {
    const bool tapered = r_on < r_cut;
    const std::array samples{r_cut, tapered ? 1 / (r_cut - r_on) : 0, tapered ? 0.0 : 1.0};
    const std::vector<double> cutoffs(pairs.size() / 4, r_cut);
    listed_.configure({elements(), pairs, cutoffs, cutoffs, PairMode::none, 0, 0, samples});
    pairs_.upload(pairs, precision());
    samples_.upload(samples, precision());
    pulls_.upload(pulls);
    scales_.upload(scales, precision());
}

AdditionalTerms BufferedForce::tails(const State&) const {
    return {tail[0], {tail[1], 0, 0, tail[1], 0, tail[1]}};
}

void BufferedForce::place_sites(const State& state) {
    const amoeba::GroupWalk<6> groups(state, group_kind::compound);
    const Span<const double> pulls = pulls_.span();
    const Span<const std::uint32_t> tag = state.particles.tag.span();
    const Span<Vec3> offsets = offsets_.overwrite(state.particles.owned());
    const double longest = (cutoff() - r_cut) / 2;
    const Alarm alarm = state.alarm();
    const char* complaint = "pulls a van der Waals site by over half of the force's margin";
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        offsets[i] = {};
        groups(i, [&](const Term<6>& term, int) {
            if (term.place != 0 || pulls[term.type] == 0) return;
            const Vec3 bond = groups.from_to(i, term.member[1]);
            offsets[i] += pulls[term.type] * bond;
            const std::uint32_t other = tag[term.member[1]],
                                tags[] = {tag[i], other, other, other, other, other};
            if (norm(offsets[i]) > longest)
                alarm.raise(complaint, group_kind::compound, tags, norm(bond));
        });
    });
    state.spread(offsets_);
}

/// Writes the sites' forces to `forces_`, and puts their energies and virials into `out`.
void BufferedForce::sum_listed(const State& state, const ForceOutput& out) {
    const Span<const Vec3> position = state.particles.position.span(), offsets = offsets_.span();
    const Span<const int> type = state.particles.type.span(), element_of = element_of_type();
    const Span<Vec3> site = sites_.overwrite(position.size);
    const Span<int> element = elements_of_sites_.overwrite(position.size);
    backend::for_each(static_cast<int>(position.size), [=] HX_KERNEL(int i) {
        site[i] = position[i] + offsets[i];
        element[i] = element_of[type[i]];
    });
    contribute_nothing(out);
    ForceOutput on_sites = out;
    on_sites.accumulate = out.observed();
    on_sites.force = forces_.overwrite(state.particles.owned());
    if (on_sites.accumulate) backend::zero(forces_.data(), forces_.bytes());
    on_sites.routine = false;  // tuning would change the order of a GPU's sums
    list().with_substitutes(state, site, element, [&] { listed_.compute(state, on_sites); });
}

template <class Real>
void BufferedForce::finish(const State& state, const ForceOutput& out) {
    const int n = state.particles.owned(), classes = elements();
    const amoeba::GroupWalk<2> special(state, group_kind::pair);
    const Real *scales = scales_.data<Real>(), *pairs = pairs_.data<Real>(),
               *samples = samples_.data<Real>();
    const Span<const double> pulls = pulls_.span();
    const Span<const int> element = elements_of_sites_.span();
    const Span<const Vec3> offsets = offsets_.span();
    const Span<Vec3> own = forces_.span();
    const auto end = static_cast<Real>(r_cut);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        special(i, [&](const Term<2>& term, int) {
            if (scales[term.type] == 0) return;
            const int j = term.member[1 - term.place];
            const auto d = vector_cast<Real>(special.from_to(j, i) + (offsets[i] - offsets[j]));
            if (!(dot(d, d) < end * end)) return;
            const PairTerm<Real> u = pair::Buffered::evaluate(
                dot(d, d), &pairs[4L * (element[i] * classes + element[j])],
                PairInputs<Real, Real>{0, 0, 0, samples});
            const Vec3 force = vector_cast<double>(scales[term.type] * u.force_over_r * d);
            own[i] += force;
            if (!out.observed()) return;
            out.energy[i] += scales[term.type] * u.energy / 2;
            out.virial[i] = out.virial[i] + outer(0.5 * force, vector_cast<double>(d));
        });
    });
    state.spread(forces_);
    const Span<const Vec3> on_sites = forces_.span();
    const amoeba::GroupWalk<6> groups(state, group_kind::compound);
    backend::for_each(out.force.empty() ? 0 : n, [=] HX_KERNEL(int i) {
        Vec3 force = on_sites[i];
        groups(i, [&](const Term<6>& term, int) {
            if (term.place < 2)
                force += (term.place == 0 ? -1 : 1) * pulls[term.type] * on_sites[term.member[0]];
        });
        out.force[i] += force;
    });
}

void BufferedForce::compute(const State& state, const ForceOutput& out) {
    if (!acts()) return contribute_nothing(out);
    place_sites(state);
    sum_listed(state, out);
    precision() == Precision::mixed ? finish<float>(state, out) : finish<double>(state, out);
}

}  // namespace hx
