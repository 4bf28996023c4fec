// The view of the neighbour table that kernels over `Lanes` read: rows of slots, and each slot's
// position and element. ManyBodyForce::survey makes it.
#pragma once

#include "base/dual.hpp"
#include "force/manybody/many_body_force.hpp"
#include "primitives.hpp"
#include "row_team.hpp"

namespace hx {

template <class Real>
struct Surroundings {
    using L = backend::Lanes<Real>;
    using T = typename L::T;
    using Team = backend::RowTeam<Real>;
    /// From one of a team member's entries to its next.
    static constexpr int step = L::bundle * Team::size;

    int owned, elements;
    BundledRows rows;
    Span<const Site> slots;
    const int* home;
    Quad<Real>* points;   // by slot. The fourth number is the force's to use.
    const Real* element;  // by slot
    Real unit, cutoff;
    Portion portion{};  // for the kernels that heed it

    HX_DEVICE Quad<T> point(const int* slot) const { return L::gather(points, slot); }
    HX_DEVICE T element_of(const int* slot) const {
        return elements == 1 ? T(0) : L::gather(element, slot);
    }
    HX_DEVICE Vector3<T> separation(const Quad<T>& from, const Quad<T>& to) const {
        const Vector3<T> d{L::difference(to.x, from.x), L::difference(to.y, from.y),
                           L::difference(to.z, from.z)};
        return sizeof(Real) == 4 ? T(unit) * d : d;
    }
    /// The square of the sum of two points' fourth numbers, which `survey` was given as lengths,
    /// less the square of their distance.
    HX_DEVICE T excess_of_radii(const Quad<T>& a, const Quad<T>& b) const {
        return sizeof(Real) == 4 ? T(unit * unit) * L::excess_square(a, b) : L::excess_square(a, b);
    }
    /// False for the padding of a row, which is at no distance.
    HX_DEVICE auto in_range(T r2) const { return T(0) < r2 && r2 < T(cutoff * cutoff); }

    // A member of a team takes its turns among the first `depth` entries of a row.

    HX_DEVICE int first_turn(int first) const { return rows.entry(first, Team::member()); }
    HX_DEVICE static int turns(int depth) {
        return (depth - Team::member() + Team::size - 1) / Team::size;
    }

    /// As `for_each_particle`, with the sums of the whole team.
    template <int N, class Use>
    HX_DEVICE void for_each_total(int first, T (&sums)[N], const Use& use) const {
        HX_UNROLL for (T& sum : sums) Team::add_up(sum);
        if (Team::member() == 0) for_each_particle(first, sums, use);
    }

    /// Calls use(i, value) for each real particle of the run, where value(n) is its lane of the
    /// nth sum.
    template <int N, class Use>
    HX_DEVICE void for_each_particle(int first, const T (&sums)[N], const Use& use) const {
        Real values[N][L::width];
        HX_UNROLL for (int n = 0; n < N; ++n) L::store(sums[n], values[n]);
        for (int lane = 0; lane < L::width && first + lane < owned; ++lane)
            use(first + lane, [&](int n) -> Real { return values[n][lane]; });
    }
};

/// Moves the neighbours that are within `distance` to the top of each row. The rows below those
/// then seldom have a neighbour in range in any lane, and are skipped.
template <class Real>
void put_near_first(const Surroundings<Real>& near, double distance) {
    backend::for_each_lane<Real>(near.owned, [=] HX_KERNEL(int first) {
        using L = backend::Lanes<Real>;
        using T = typename L::T;
        constexpr int at_once = L::width == 1 ? 1 : 32;  // so that no test waits for an exchange
        const Quad<T> home = near.point(near.home + first);
        int* row = near.rows.slot + near.rows.entry(first, 0);
        int* next[L::width];
        HX_UNROLL for (int lane = 0; lane < L::width; ++lane) next[lane] = row + lane;
        for (int left = near.rows.depth(first); left > 0; left -= at_once) {
            const int count = at_once == 1 || left > at_once ? at_once : left;
            unsigned close[at_once];
            for (int k = 0; k < count; ++k) {
                const Vector3<T> d = near.separation(home, near.point(row + k * L::bundle));
                const T r2 = dot(d, d);
                close[k] = L::bits(T(0) < r2 && r2 < T(static_cast<Real>(distance * distance)));
            }
            for (int k = 0; k < count; ++k, row += L::bundle) {
                HX_UNROLL for (int lane = 0; lane < L::width; ++lane) {
                    if (L::width == 1 && close[k] == 0) continue;  // a GPU need not avoid branches
                    const int slot = row[lane];
                    row[lane] = *next[lane];
                    *next[lane] = slot;
                    next[lane] += (close[k] >> lane & 1) * L::bundle;
                }
            }
        }
    });
}

template <class Real>
void ManyBodyForce::order_rows(const Surroundings<Real>& near, double range) {
    const bool fresh = std::exchange(rows_ordered_, tables_made_) != tables_made_;
    if (fresh && precision() != Precision::fixed) put_near_first(near, range + list_->buffer() / 2);
}

template <class Real>
Surroundings<Real> ManyBodyForce::survey(const State& state, Span<const double> fourth) {
    if (table_.update(state, *list_, backend::Lanes<Real>::bundle)) {
        ++tables_made_;
        labelled_ = false;
    }
    const Sites sites = list_->sites(state);
    const Span<const Site> slots = table_.slots();
    const int count = static_cast<int>(slots.size);
    points_.overwrite(count * sizeof(Quad<Real>));
    const Span<Quad<Real>> points = points_.as<Quad<Real>>();
    const CoordinateGrid grid(list_->reach());
    backend::for_each(count, [=] HX_KERNEL(int s) {
        Quad<Real> point{};
        const CoordinateGrid::Point p = grid.point(sites, slots[s]);
        const Vec3 r = sites.position_of(slots[s]);
        const double w = fourth.empty() ? 0 : fourth[slots[s].particle];
        if constexpr (sizeof(Real) == 4) {
            const Quad<std::uint32_t> words{p.x, p.y, p.z, grid.snap(w)};
            std::memcpy(&point, &words, sizeof point);
        } else {
            point = {r.x, r.y, r.z, w};
        }
        points[s] = point;
    });
    if (elements_ > 1 && !std::exchange(labelled_, true)) {
        element_.overwrite(count * sizeof(Real));
        const Span<Real> element = element_.as<Real>();
        const Span<const int> of_type = element_of_type_.span();
        backend::for_each(count, [=] HX_KERNEL(int s) {
            element[s] = static_cast<Real>(of_type[sites.type[slots[s].particle]]);
        });
    }
    return {state.particles.owned(),
            elements_,
            table_.rows(),
            slots,
            table_.homes().data,
            points.data,
            element_.as<Real>().data,
            static_cast<Real>(grid.quantum()),
            static_cast<Real>(cutoff_)};
}

}  // namespace hx
