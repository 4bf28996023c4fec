#include "force/granular/contacts.hpp"

#include <climits>

#include "base/errors.hpp"
#include "primitives.hpp"

namespace hx {

template <class Real>
void Contacts::find(const State& state, const NeighborTable& table,
                    Span<const std::uint32_t> body) {
    state.particles.histories();  // the old pairs' springs must be written before those are gone
    has_springs_ = false;
    const int owned = state.particles.owned();
    double deepest = std::max(table.deepest(), 1);
    state.ranks->reduce("the contacts of grains", {&deepest, 1}, {});
    if (deepest * owned > INT_MAX / 4)
        throw OutOfMemory("One rank's grains have too many neighbours. Use more ranks.");
    const int each = ends_each_ = static_cast<int>(deepest);

    const BundledRows rows = table.rows();
    const Span<const Site> sites = table.slots();
    // Grains of one body do not press on each other. Those entries, like padding, give i itself.
    const auto partner = [=] HX_KERNEL(int i, int k) -> int {
        const int j = k < rows.depth(i) ? sites[rows.slot[rows.entry(i, k)]].particle : i;
        return !body.empty() && body[i] != 0 && body[i] == body[j] ? i : j;
    };
    const Span<int> first = first_pair_.overwrite(owned + 1);
    backend::for_each(owned + 1, [=] HX_KERNEL(int i) {
        int count = 0;
        for (int k = 0; i < owned && k < rows.depth(i); ++k) count += partner(i, k) > i ? 1 : 0;
        first[i] = count;
    });
    const int count = count_ = static_cast<int>(backend::exclusive_scan(first));
    const int padded = padded_ = (count + 15) / 16 * 16;
    const Span<int> grain = grains_.overwrite(2 * std::size_t{1} * padded),
                    slot = slots_.overwrite(grain.size);
    const Span<const int> home = table.homes();
    backend::for_each(owned, [=] HX_KERNEL(int i) {
        for (int k = 0, next = first[i]; k < rows.depth(i); ++k) {
            const int j = partner(i, k);
            if (j <= i) continue;
            const int end = ++next == count ? padded : next;
            for (int pair = next - 1; pair < end; ++pair) {
                grain[pair] = 2 * i;  // a Grain is two Quads
                grain[padded + pair] = 2 * j;
                slot[pair] = home[i];
                slot[padded + pair] = rows.slot[rows.entry(i, k)];
            }
        }
    });

    const std::size_t entries = std::size_t{1} * table.row_count() * rows.bundle;
    const Span<int> pair_of = pair_of_entry_.overwrite(entries);
    signs_.overwrite(entries * sizeof(Real));
    const Span<Real> sign = signs_.as<Real>();
    const Span<End> ends = ends_.overwrite(std::size_t{1} * owned * each);
    const Span<const std::uint32_t> tag = state.particles.tag.span();
    backend::for_each(static_cast<int>(home.size), [=] HX_KERNEL(int i) {
        for (int k = 0; k < each; ++k) {
            const int j = i < owned ? partner(i, k) : i, low = j < i ? j : i, high = i + j - low;
            int pair = -1;
            for (int p = j != i ? first[low] : 0; j != i && p < first[low + 1]; ++p)
                pair = grain[padded + p] == 2 * high ? p : pair;
            if (i < owned)
                ends[i * each + k] = {pair < 0 ? -1 : 2 * pair + (j < i ? 1 : 0), tag[j]};
            if (k >= rows.depth(i)) continue;
            pair_of[rows.entry(i, k)] = 2 * (pair < 0 ? padded : pair);
            sign[rows.entry(i, k)] = j < i ? -1 : 1;
        }
    });
}

/// Springs are found by the partner's tag. A new partner starts with an unstretched one.
template <class Real>
void Contacts::take_springs(const Particles& particles, const std::string& history) {
    stretches_.assign_zeros(3 * sizeof(Real) * padded_);
    const auto known = particles.histories().find(history);
    if (known == particles.histories().end()) return;
    const Span<const Spring> springs = known->second.as<const Spring>();
    const auto stored = static_cast<std::ptrdiff_t>(known->second.element_bytes() / sizeof(Spring));
    const Span<Real> stretch = stretches_.as<Real>();
    const Span<const End> ends = ends_.span();
    const std::ptrdiff_t each = ends_each_, padded = padded_;
    backend::for_each(particles.owned(), [=] HX_KERNEL(int i) {
        for (std::ptrdiff_t k = i * each; k < (i + 1) * each; ++k) {
            if (ends[k].pair < 0 || ends[k].pair % 2 != 0) continue;
            for (std::ptrdiff_t s = i * stored; s < (i + 1) * stored; ++s) {
                if (springs[s].w != ends[k].partner + 1.0) continue;
                const Vec3 kept{springs[s].x, springs[s].y, springs[s].z};
                for (int axis = 0; axis < 3; ++axis)
                    stretch[axis * padded + ends[k].pair / 2] = static_cast<Real>(kept[axis]);
            }
        }
    });
}

template <class Real>
void Contacts::give_springs(const Particles& particles, const std::string& history) {
    has_springs_ = false;
    const Span<Spring> springs =
        particles.history(history, ends_each_ * sizeof(Spring)).template as<Spring>();
    const Span<const Real> stretch = stretches_.as<const Real>();
    const Span<const End> ends = ends_.span();
    const std::ptrdiff_t padded = padded_;
    backend::for_each(static_cast<int>(ends.size), [=] HX_KERNEL(int k) {
        const End end = ends[k];
        const auto along = [&](int axis) {
            return (end.pair % 2 == 0 ? 1.0 : -1.0) * stretch[axis * padded + end.pair / 2];
        };
        springs[k] =
            end.pair < 0 ? Spring{} : Spring{along(0), along(1), along(2), end.partner + 1.0};
    });
}

template <class Real>
Contacts::View<Real> Contacts::current(const Particles& particles, const std::string& history) {
    if (!has_springs_) {
        take_springs<Real>(particles, history);
        has_springs_ = true;
        particles.defer_history(history, [self = shared_from_this(), &particles, history] {
            self->give_springs<Real>(particles, history);
        });
    }
    const std::ptrdiff_t n = padded_;
    const int *grain = grains_.span().data, *slot = slots_.span().data;
    Real* stretch = stretches_.as<Real>().data;
    return {count_,
            padded_,
            {grain, grain + n},
            {slot, slot + n},
            {stretch, stretch + n, stretch + 2 * n},
            pair_of_entry_.span().data,
            signs_.as<Real>().data};
}

template void Contacts::find<float>(const State&, const NeighborTable&, Span<const std::uint32_t>);
template void Contacts::find<double>(const State&, const NeighborTable&, Span<const std::uint32_t>);
template Contacts::View<float> Contacts::current<float>(const Particles&, const std::string&);
template Contacts::View<double> Contacts::current<double>(const Particles&, const std::string&);

}  // namespace hx
