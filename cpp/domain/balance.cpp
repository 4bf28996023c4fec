// Places the cuts at quantiles of the particles' positions, found from a histogram over all ranks.
#include "domain/balance.hpp"

#include "base/bits.hpp"
#include "primitives.hpp"

namespace hx {

/// Returns the fractional coordinates along an axis that divide the particles into `slabs` equal
/// parts, as nearly as the histogram allows. All ranks must call it.
std::vector<double> quantiles(const State& state, int axis, int slabs) {
    constexpr int bits = 12, bins = 1 << bits;
    const int n = state.particles.owned();
    const Span<const Vec3> position = state.particles.position.span();
    const Box box = state.box;
    auto ends = backend::reduce<Maxima<2>>(n, [=] HX_KERNEL(int i) {
        const double s = box.fraction(box.wrapped(position[i]))[axis];
        return Maxima<2>{{-s, s}};
    });
    state.ranks->reduce("load balancing", ends.value, {});
    const double low = -ends.value[0], step = (ends.value[1] - low + 1e-9) / bins;

    Array<std::uint32_t> keys;
    Array<int> unused;
    Array<double> counts;
    const Span<std::uint32_t> bin = keys.overwrite(n);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        bin[i] =
            static_cast<std::uint32_t>((box.fraction(box.wrapped(position[i]))[axis] - low) / step);
    });
    unused.assign_zeros(n);
    backend::sort_by_key(bin, unused.span(), bits);
    const Span<double> count = counts.overwrite(bins + 1);
    backend::for_each(bins + 1, [=] HX_KERNEL(int b) {
        count[b] = lower_bound(bin.data, n, static_cast<std::uint32_t>(b));
    });
    std::vector<double> below = counts.download();
    state.ranks->reduce("load balancing", {}, below);

    std::vector<double> places;
    for (int k = 1; k < slabs; ++k) {
        // Of the bin edges whose count is nearest to the wanted one, take the middle. That puts a
        // cut between the layers of a crystal, and not next to one.
        const double wanted = below.back() * k / slabs;
        const double best =
            std::ranges::min(below, {}, [&](double c) { return std::fabs(c - wanted); });
        const auto stretch = std::ranges::equal_range(below, best);
        places.push_back(
            low + step * (stretch.begin() - below.begin() + (std::ssize(stretch) - 1) / 2.0));
    }
    return places;
}

Decomposition::Cuts balanced_cuts(const State& state, Decomposition::Cuts cuts,
                                  std::array<bool, 3> axes, double least_width) {
    for (int axis = 0; axis < 3; ++axis) {
        std::vector<double>& cut = cuts[axis];
        const int slabs = static_cast<int>(cut.size()) - 1;
        if (!axes[axis] || slabs == 1 || state.total_particles == 0) continue;
        const double least =
            std::clamp(least_width / state.box.width(axis), 1e-4 / slabs, 1.0 / slabs);
        std::ranges::copy(quantiles(state, axis, slabs), cut.begin() + 1);
        for (int k = 1; k < slabs; ++k) cut[k] = std::max(cut[k], cut[k - 1] + least);
        for (int k = slabs - 1; k > 0; --k) cut[k] = std::min(cut[k], cut[k + 1] - least);
    }
    return cuts;
}

}  // namespace hx
