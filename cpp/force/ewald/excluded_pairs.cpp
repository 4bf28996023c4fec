#include "force/ewald/excluded_pairs.hpp"

#include "force/bonded/evaluate_groups.hpp"
#include "force/bonded/potentials.hpp"
#include "primitives.hpp"

namespace hx {

/// Minus the energy that the mesh gives two charges. Without screening that is erf(kappa r) / r.
struct MeshCorrection : bonded::Over<geometry::SquaredLength> {
    enum : int { kappa, alpha, at_contact, series_end };  // the last is a value of (kappa r)^2
    static constexpr int lanewise = 4;
    static constexpr bool charged = true;

    template <class T>
    HX_INLINE static Dual<T> energy(Dual<T> r2, const T* c) {
        const Dual<T> x2 = c[kappa] * c[kappa] * r2;
        const auto choose = [](auto first, Dual<T> a, Dual<T> b) {
            return Dual<T>{where(first, a.value, b.value), where(first, a.slope, b.slope)};
        };
        if (any(T(0) < c[alpha])) {
            const T offset = c[alpha] / (T(2) * c[kappa]);
            const Dual<T> r = sqrt(r2), e = exp(c[alpha] * r);
            return choose(
                x2.value < T(1e-8), {-c[at_contact], T(0)},
                0.5 * (erfc(c[kappa] * r + offset) * e - erfc(offset - c[kappa] * r) / e) / r);
        }
        // The series of erf(x) / x serves nearly all excluded pairs, since they are close.
        T value(0), slope(0);
        double factorial = 3628800;
        HX_UNROLL for (int n = 10; n >= 0; factorial /= n > 0 ? n : 1, --n) {
            const double term = (n % 2 == 0 ? -1 : 1) / (factorial * (2 * n + 1));
            value = value * x2.value + T(term);
            if (n > 0) slope = slope * x2.value + T(n * term);
        }
        const Dual<T> near = c[at_contact] * x2.chain(value, slope);
        const auto far = c[series_end] < x2.value;
        if (!any(far)) return near;
        const Dual<T> r = sqrt(r2);
        return choose(far, (erfc(c[kappa] * r) - 1) / r, near);
    }
};

double mesh_self_energy(const MeshSettings& settings) {
    const double offset = settings.alpha / (2 * settings.kappa);
    return 2 * std::numbers::inv_sqrtpi * settings.kappa * std::exp(-offset * offset) -
           settings.alpha * std::erfc(offset);
}

void ExcludedPairs::configure(const MeshSettings& settings, Precision precision) {
    // Up to these ends, the series' slope errs by under 2e-7 and 2e-16.
    const double series_end = precision == Precision::mixed ? 1.3 : 0.16;
    const std::array values{settings.kappa, settings.alpha, mesh_self_energy(settings), series_end};
    parameters_.upload(values);
    // With screening, the formula is a difference of nearly equal terms.
    rounded_.upload(
        std::vector<float>(values.begin(), settings.alpha == 0 ? values.end() : values.begin()));
}

void ExcludedPairs::find(const State& state, const Exclusions& rules) {
    const TagMap::View map = state.topology.by_tag();
    const Span<Term<2>> term = terms_.overwrite(rules.partners.size);
    const Span<std::uint32_t> acts = acts_.overwrite(term.size);
    backend::for_each(term.empty() ? 0 : state.particles.owned(), [=] HX_KERNEL(int i) {
        for (int k = rules.first[i]; k < rules.first[i + 1]; ++k) {
            bool repeated = false;
            for (int m = rules.first[i]; m < k; ++m)
                repeated = repeated || rules.partners[m] == rules.partners[k];
            const int j = map.find(rules.partners[k]);
            acts[k] = !repeated && j >= 0 ? 1 : 0;
            // The lower tag comes first. The type keeps a repeat from standing for its pair.
            const std::uint16_t type = repeated ? 1 : 0;
            term[k] = rules.tag[i] <= rules.partners[k] ? Term<2>{type, 0, {i, j}}
                                                        : Term<2>{type, 1, {j, i}};
        }
    });
    pairs_.find(Terms<2>{rules.first, term}, acts, {});
}

void ExcludedPairs::subtract(const State& state, const NeighborList& list,
                             Span<const double> charge, ForceOutput out) {
    const Exclusions& rules = list.exclusions();
    if (rules.first.empty()) return;
    if (const std::pair sources{state.particles.order(), list.excluded()}; sources != found_for_) {
        find(state, rules);
        found_for_ = sources;
    }
    // If the cutoff reaches past half the box, the image must be the one that the list leaves out.
    const double least_brick = 2 * (list.reach() - list.buffer());
    const BondedParameters parameters{group_kind::pair,
                                      parameters_.span(),
                                      rounded_.span(),
                                      MeshCorrection::lanewise,
                                      {},
                                      ImageRule::brick,
                                      {},
                                      least_brick};
    out.accumulate = true;
    const GroupResults results = pairs_.prepare(out, state.precision);
    evaluate_with_charges<MeshCorrection>(state, parameters, charge, pairs_, results);
    pairs_.collect(results, out);
}

}  // namespace hx
