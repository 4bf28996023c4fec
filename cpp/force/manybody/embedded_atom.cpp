#include "force/manybody/embedded_atom.hpp"

#include "force/manybody/site_sums.hpp"
#include "force/manybody/surroundings.hpp"

namespace hx {

template <class Real>
struct Splines {
    using L = backend::Lanes<Real>;
    using T = typename L::T;

    const Quad<Real>* cubics;
    Real intervals, inverse_spacing;

    Splines(const RealTable& table, SplineGrid grid)
        : cubics(reinterpret_cast<const Quad<Real>*>(table.data<Real>())),
          intervals(static_cast<Real>(grid.intervals)),
          inverse_spacing(static_cast<Real>(1 / grid.spacing)) {}

    struct Place {
        T interval, within;
    };
    HX_DEVICE Place find(T x) const {
        const T u = x * T(inverse_spacing), last(intervals - 1);
        const T interval = floor(where(u < last, u, last));
        return {interval, u - interval};
    }
    HX_DEVICE Dual<T> value(const Quad<T>& c, T t) const {
        const T upper = c.w * t + c.z, lower = upper * t + c.y;
        return {lower * t + c.x, ((c.w * t + upper) * t + lower) * T(inverse_spacing)};
    }
};

/// The radial functions of a pair at one distance.
template <class Real, bool Alloy>
struct RadialLookup {
    using L = backend::Lanes<Real>;
    using T = typename L::T;

    const Splines<Real>& splines;
    typename Splines<Real>::Place place;
    int index[L::width];

    HX_DEVICE RadialLookup(const Splines<Real>& radial, T r)
        : splines(radial), place(radial.find(r)) {}

    HX_DEVICE void choose(T pair) {
        const T interval = Alloy ? pair * T(splines.intervals) + place.interval : place.interval;
        L::truncate(interval + interval, index);
    }
    HX_DEVICE Dual<T> density() const {
        return splines.value(L::gather(splines.cubics, index), place.within);
    }
    HX_DEVICE Dual<T> r_phi() const {
        return splines.value(L::gather(splines.cubics + 1, index), place.within);
    }
};

template <class Real, bool Alloy, bool Observed>
void sum_embedded_forces(const Surroundings<Real>& near, const Splines<Real>& radial,
                         Span<const double> embedding_energy, const ForceOutput& out) {
    using L = backend::Lanes<Real>;
    using T = typename L::T;
    backend::for_each_lane<Real>(near.owned, [=] HX_KERNEL(int first) {
        const Quad<T> home = near.point(near.home + first);
        const T mine = Alloy ? near.element_of(near.home + first) : T(0), elements(near.elements);
        Vector3<T> force{T(0), T(0), T(0)};
        Symmetric<T> own = outer(force, force), received = own;
        T energy(0);
        const int* slot = near.rows.slot + near.rows.entry(first, 0);
        for (int k = near.rows.depth(first); k > 0; --k, slot += L::bundle) {
            const Quad<T> other = near.point(slot);
            const Vector3<T> d = near.separation(home, other);
            const T r2 = dot(d, d), r = sqrt(r2), theirs = Alloy ? near.element_of(slot) : T(0);
            const auto inside = near.in_range(r2);
            if (L::width == 1 && L::bits(inside) == 0) continue;
            const T inverse_r = where(inside, T(1) / r, T(0));
            RadialLookup<Real, Alloy> table(radial, where(inside, r, T(near.cutoff)));
            table.choose(mine * elements + theirs);
            const Dual<T> r_phi = table.r_phi();
            const T phi = r_phi.value * inverse_r, phi_slope = (r_phi.slope - phi) * inverse_r;
            const T taken = table.density().slope;
            if (Alloy) table.choose(theirs * elements + mine);
            const T given = Alloy ? table.density().slope : taken;
            force += (home.w * taken + other.w * given + phi_slope) * inverse_r * d;
            if (Observed) {
                energy = energy + phi;
                own = own + outer(d, (home.w * taken + T(0.5) * phi_slope) * inverse_r * d);
                received =
                    received + outer(d, (other.w * given + T(0.5) * phi_slope) * inverse_r * d);
            }
        }
        const T sums[] = {force.x,     force.y,     force.z,     energy,
                          own.xx,      own.xy,      own.xz,      own.yy,
                          own.yz,      own.zz,      received.xx, received.xy,
                          received.xz, received.yy, received.yz, received.zz};
        near.for_each_particle(first, sums, [&](int i, const auto& s) {
            if (!Observed) return out.put(i, {s(0), s(1), s(2)});
            put_site(out, i, {s(0), s(1), s(2)}, embedding_energy[i] + s(3) / 2,
                     Tensor::of({s(4), s(5), s(6), s(7), s(8), s(9)}),
                     Tensor::of({s(10), s(11), s(12), s(13), s(14), s(15)}));
        });
    });
}

template <class Real, bool Alloy>
void EmbeddedAtomForce::sum(const State& state, const ForceOutput& out) {
    using L = backend::Lanes<Real>;
    using T = typename L::T;
    const Surroundings<Real> near = survey<Real>(state);
    const Splines<Real> radial(radial_, distance_), embedding(embedding_, density_);
    const Span<double> energy = energy_.overwrite(near.owned), slope = slope_.overwrite(near.owned);
    const Span<int> overflowed = overflowed_.span();
    backend::for_each_lane<Real>(near.owned, [=] HX_KERNEL(int first) {
        const Quad<T> home = near.point(near.home + first);
        const T mine = Alloy ? near.element_of(near.home + first) : T(0);
        T rho(0);
        const int* slot = near.rows.slot + near.rows.entry(first, 0);
        for (int k = near.rows.depth(first); k > 0; --k, slot += L::bundle) {
            const Vector3<T> d = near.separation(home, near.point(slot));
            const T r2 = dot(d, d);
            const auto inside = near.in_range(r2);
            if (L::width == 1 && L::bits(inside) == 0) continue;
            RadialLookup<Real, Alloy> table(radial, where(inside, sqrt(r2), T(near.cutoff)));
            table.choose(Alloy ? mine * T(near.elements) + near.element_of(slot) : T(0));
            rho = rho + where(inside, table.density().value, T(0));
        }
        // A negative density follows the first cubic.
        const auto [interval, within] = embedding.find(where(T(0) < rho, rho, T(0)));
        const T t = where(T(0) < rho, within, rho * T(embedding.inverse_spacing));
        int index[L::width];
        L::truncate(mine * T(embedding.intervals) + interval, index);
        const Dual<T> f = embedding.value(L::gather(embedding.cubics, index), t);
        if (L::bits(T(embedding.intervals - 2) < interval) != 0) overflowed[0] = 1;
        const T results[] = {f.value, f.slope};
        near.for_each_particle(first, results, [&](int i, const auto& result) {
            energy[i] = result(0);
            slope[i] = result(1);
        });
    });

    if (state.halo != nullptr) state.halo->spread(*state.ranks, slope_);
    const Span<const double> all_slopes = slope_.span();
    backend::for_each(static_cast<int>(near.slots.size), [=] HX_KERNEL(int s) {
        near.points[s].w = static_cast<Real>(all_slopes[near.slots[s].particle]);
    });
    (out.observed() ? sum_embedded_forces<Real, Alloy, true>
                    : sum_embedded_forces<Real, Alloy, false>)(near, radial, energy, out);
}

void EmbeddedAtomForce::configure(SplineGrid density, std::span<const double> embedding,
                                  SplineGrid distance, std::span<const double> radial) {
    density_ = density;
    distance_ = distance;
    embedding_.upload(embedding, precision());
    radial_.upload(radial, precision());
    overflowed_.assign_zeros(1);
}

void EmbeddedAtomForce::compute(const State& state, const ForceOutput& out) {
    if (!acts()) return contribute_nothing(out);
    if (precision() == Precision::mixed)
        return elements() > 1 ? sum<float, true>(state, out) : sum<float, false>(state, out);
    elements() > 1 ? sum<double, true>(state, out) : sum<double, false>(state, out);
}

}  // namespace hx
