// The two passes of the embedded-atom method. Between them, each particle's F' goes to its ghosts.
#include "force/manybody/embedded_atom.hpp"

#include "force/manybody/site_sums.hpp"
#include "force/manybody/surroundings.hpp"

namespace hx {

/// Evaluates tables of cubics on a SplineGrid.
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
    /// An interval's place in a table, in units of eight bytes, by which processors scale for free.
    HX_DEVICE static void locate(T cubic, int* place) {
        L::truncate(T(sizeof(Quad<Real>) / 8.0) * cubic, place);
    }
    /// Evaluates the cubics at those places of a table.
    HX_DEVICE Dual<T> value(const Quad<Real>* table, const int* place, T t) const {
        const auto* words = reinterpret_cast<const double*>(table);
        const Quad<T> c = L::fetch(
            [&](int lane) { return reinterpret_cast<const Quad<Real>*>(words + place[lane]); });
        const T upper = c.w * t + c.z, lower = upper * t + c.y;
        return {lower * t + c.x, ((c.w * t + upper) * t + lower) * T(inverse_spacing)};
    }
};

/// Sums weight * d over separations d and, if observed, weight times the outer product of d with
/// itself.
template <class T, bool Observed>
struct Moments {
    static constexpr int count = 9;
    T sum[count];

    HX_DEVICE Moments() { HX_UNROLL for (T& each : sum) each = T(0); }
    HX_DEVICE void add(T weight, Vector3<T> d) {
        const Vector3<T> f = weight * d;
        const Symmetric<T> w = outer(d, f);
        const T terms[] = {f.x, f.y, f.z, w.xx, w.xy, w.xz, w.yy, w.yz, w.zz};
        HX_UNROLL for (int n = 0; n < (Observed ? count : 3); ++n) sum[n] = sum[n] + terms[n];
    }
    template <class Team>
    HX_DEVICE void add_up() {
        HX_UNROLL for (int n = 0; n < (Observed ? count : 3); ++n) Team::add_up(sum[n]);
    }
};

template <class Value>
HX_DEVICE Tensor tensor_at(const Value& s, int n) {
    return Tensor::of({s(n), s(n + 1), s(n + 2), s(n + 3), s(n + 4), s(n + 5)});
}

/// The first pass sums each particle's density and evaluates its embedding energy F. It writes all
/// of the force except the terms in the neighbours' F', which are not known yet.
template <class Real, bool Alloy, bool Observed>
struct Embed {
    using L = backend::Lanes<Real>;
    using T = typename L::T;
    using Team = backend::RowTeam<Real>;
    static constexpr int step = Surroundings<Real>::step;
    /// Each stage is done for this many rows before the next. Otherwise each row would
    /// wait for the whole chain of operations of the one before.
    static constexpr int ahead = L::width == 1 ? 1 : 8;

    Surroundings<Real> near;
    Splines<Real> radial, embedding;
    Real* given;  // by entry: the slope of the density that the particle gives, over r
    Span<double> slope;
    int* overflowed;
    ForceOutput out;

    struct Neighbor {
        Vector3<T> d;
        T r2, inverse_r, within;
        int taking[L::width], giving[L::width];
    };

    /// Returns whether any lane's neighbour is in range.
    HX_DEVICE bool measure(const Quad<T>& home, const int* slot, Neighbor& to) const {
        L::fetch_ahead(slot);
        L::fetch_ahead(given + (slot - near.rows.slot));
        to.d = near.separation(home, near.point(slot));
        to.r2 = dot(to.d, to.d);
        return any(near.in_range(to.r2));
    }

    HX_DEVICE void locate(T mine, const int* slot, Neighbor& to) const {
        const T r2 = to.r2;
        const auto inside = near.in_range(r2);
        to.inverse_r = where(inside, inverse_sqrt(r2), T(0));
        const auto [interval, within] = radial.find(r2 * to.inverse_r);
        const T theirs = Alloy ? near.element_of(slot) : T(0), n(near.elements),
                rows(radial.intervals);
        to.within = within;
        radial.locate(T(2) * (Alloy ? (mine * n + theirs) * rows + interval : interval), to.taking);
        if (Alloy) radial.locate(T(2) * ((theirs * n + mine) * rows + interval), to.giving);
    }

    /// `cubics` has those of `radial`.
    HX_DEVICE void operator()(int first, const Quad<Real>* cubics) const {
        if (!near.portion.includes(first)) return;
        const Quad<T> home = near.point(near.home + first);
        const T mine = Alloy ? near.element_of(near.home + first) : T(0);
        T rho(0), energy(0);
        Moments<T, Observed> paired, taken;
        int entry = near.first_turn(first);
        for (int left = near.turns(near.rows.depth(first)); left > 0; left -= ahead) {
            Neighbor neighbor[ahead];
            const int count = ahead == 1 || left > ahead ? ahead : left;
            bool acts[ahead];
            for (int k = 0; k < count; ++k)
                acts[k] = measure(home, near.rows.slot + entry + k * step, neighbor[k]);
            for (int k = 0; k < count; ++k) {
                if (acts[k]) locate(mine, near.rows.slot + entry + k * step, neighbor[k]);
            }
            for (int k = 0; k < count; ++k, entry += step) {
                if (!acts[k]) {
                    L::store(T(0), given + entry);
                    continue;
                }
                const Neighbor& j = neighbor[k];
                const auto at = [&](int column, const int* index) {
                    return radial.value(cubics + column, index, j.within);
                };
                const Dual<T> density = at(0, j.taking), r_phi = at(1, j.taking);
                const T phi = r_phi.value * j.inverse_r;
                rho = rho + where(T(0) < j.inverse_r, density.value, T(0));
                energy = energy + phi;
                paired.add((r_phi.slope - phi) * j.inverse_r * j.inverse_r, j.d);
                taken.add(density.slope * j.inverse_r, j.d);
                L::store((Alloy ? at(0, j.giving) : density).slope * j.inverse_r, given + entry);
            }
        }
        Team::add_up(rho);
        if (Observed) Team::add_up(energy);
        paired.template add_up<Team>();
        taken.template add_up<Team>();
        if (Team::member() != 0) return;
        const Dual<T> f = embed(mine, rho);
        T sums[17] = {f.slope, f.value + T(0.5) * energy};
        HX_UNROLL for (int n = 0; n < 9; ++n) sums[2 + n] =
            f.slope * taken.sum[n] + T(n < 3 ? 1 : 0.5) * paired.sum[n];
        HX_UNROLL for (int n = 3; n < 9; ++n) sums[8 + n] = T(0.5) * paired.sum[n];
        near.for_each_particle(first, sums, [&](int i, const auto& s) {
            slope[i] = s(0);
            if (!Observed) return out.put(i, {s(2), s(3), s(4)});
            // In the total, what all sites receive is what they give.
            put_site(out, i, {s(2), s(3), s(4)}, s(1), tensor_at(s, 5),
                     out.only_total_virial ? tensor_at(s, 5) : tensor_at(s, 11));
        });
    }

    HX_DEVICE Dual<T> embed(T element, T rho) const {
        // A negative density follows the first cubic.
        const auto [interval, within] = embedding.find(where(T(0) < rho, rho, T(0)));
        const T t = where(T(0) < rho, within, rho * T(embedding.inverse_spacing));
        int index[L::width];
        embedding.locate(element * T(embedding.intervals) + interval, index);
        if (L::bits(T(embedding.intervals - 2) < interval) != 0) *overflowed = 1;
        return embedding.value(embedding.cubics, index, t);
    }
};

/// The second pass adds the terms in the neighbours' F', which is the fourth number of each point.
template <class Real, bool Observed>
void add_neighbors_embedding(const Surroundings<Real>& near, const Real* given,
                             const ForceOutput& out) {
    using L = backend::Lanes<Real>;
    using T = typename L::T;
    using Team = backend::RowTeam<Real>;
    Team::for_each(near.owned, [=] HX_KERNEL(int first) {
        const Quad<T> home = near.point(near.home + first);
        Moments<T, Observed> received;
        int entry = near.first_turn(first);
        for (int k = near.turns(near.rows.depth(first)); k > 0; --k, entry += near.step) {
            L::fetch_ahead(given + entry);
            L::fetch_ahead(near.rows.slot + entry);
            const T slope = L::load(given + entry);
            if (!any(slope < T(0) || T(0) < slope)) continue;
            const Quad<T> other = near.point(near.rows.slot + entry);
            received.add(other.w * slope, near.separation(home, other));
        }
        received.template add_up<Team>();
        if (Team::member() != 0) return;
        near.for_each_particle(first, received.sum, [&](int i, const auto& s) {
            if (!Observed) return out.put(i, {s(0), s(1), s(2)});
            put_site(out, i, {s(0), s(1), s(2)}, 0, {}, tensor_at(s, 3));
        });
    });
}

template <class Real, bool Observed>
void EmbeddedAtomForce::sum(const State& state, ForceOutput out) {
    Surroundings<Real> near = survey<Real>(state);
    near.portion = out.portion;
    // On a GPU that would cost as much in memory traffic as it saves in instructions.
    if (backend::Lanes<Real>::width > 1) order_rows(near, cutoff());
    given_.overwrite(sizeof(Real) * table_.row_count() * near.rows.bundle);
    Real* given = given_.as<Real>().data;
    const Splines<Real> radial(radial_, distance_), embedding(embedding_, density_);
    const Span<double> slope = slope_.overwrite(near.owned);
    int* overflowed = overflowed_.span().data;
    const Span<const Quad<Real>> cubics{radial.cubics, radial_.size() / 4};
    if (elements() > 1) {
        backend::RowTeam<Real>::for_each(
            near.owned, cubics,
            Embed<Real, true, Observed>{near, radial, embedding, given, slope, overflowed, out});
    } else {
        backend::RowTeam<Real>::for_each(
            near.owned, cubics,
            Embed<Real, false, Observed>{near, radial, embedding, given, slope, overflowed, out});
    }
    if (out.portion.interior) return;
    state.spread(slope_);
    const Span<const double> all_slopes = slope_.span();
    backend::for_each(static_cast<int>(near.slots.size), [=] HX_KERNEL(int s) {
        near.points[s].w = static_cast<Real>(all_slopes[near.slots[s].particle]);
    });
    out.accumulate = true;
    out.only_total_virial ? add_neighbors_embedding<Real, false>(near, given, out)
                          : add_neighbors_embedding<Real, Observed>(near, given, out);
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
        return out.observed() ? sum<float, true>(state, out) : sum<float, false>(state, out);
    out.observed() ? sum<double, true>(state, out) : sum<double, false>(state, out);
}

}  // namespace hx
