// Sums over nearby pairs of multipoles: an unscaled pass over the list, then the special pairs.
#pragma once

#include "force/amoeba/special_pairs.hpp"
#include "force/manybody/surroundings.hpp"

namespace hx::amoeba {

/// The real-space kernels, and the arrays that they share. Each launch captures a copy of it.
template <class Real>
struct RealSpace {
    using L = backend::Lanes<Real>;
    using T = typename L::T;

    Surroundings<Real> near;
    SpecialPairs<Real> special;
    const Atom<Real>* atoms;
    Real lane_kappa, lane_r_on;  // rounded once, as a GPU converts slowly
    Quad<Real>* poles;           // by slot: three for an atom
    /// By slot: its dipoles d and the first number of p. The second is the fourth of its point.
    Quad<Real>* dipoles;
    Real* dipole_ends;  // and this has the third
    Real* coupling;     // by row, B_1 and then B_2 of each lane; null if not cached
    int* depth;         // at the first particle of each run: how far its rows hold pairs in range

    struct Neighbor {
        Vector3<T> R;
        T r, inverse_r;
        Dual<T> fade;  // 0 out of range
        T fourth;      // of its point
    };
    struct Smeared {
        Pole<T> pole;
        T thole, sharpness;
    };

    HX_DEVICE Neighbor neighbor(const Quad<T>& home, const int* slot) const {
        const Quad<T> there = near.point(slot);
        const Vector3<T> R = near.separation(there, home);
        const T r2 = dot(R, R);
        const auto inside = near.in_range(r2);
        const T r = where(inside, sqrt(r2), T(near.cutoff));
        const Dual<T> fade = taper(r, lane_r_on, near.cutoff);
        return {R,
                r,
                T(1) / r,
                {where(inside, fade.value, T(0)), where(inside, fade.slope, T(0))},
                there.w};
    }
    HX_DEVICE Smeared smeared(const int* slot) const {
        const std::size_t n = near.slots.size;
        const Quad<T> a = L::gather(poles, slot), b = L::gather(poles + n, slot),
                      c = L::gather(poles + 2 * n, slot);
        return {{a.x, {a.y, a.z, a.w}, {b.x, b.y, b.z, b.w, c.x, c.y}}, c.z, c.w};
    }
    HX_DEVICE Induced<T> induced(const int* slot, T fourth) const {
        const Quad<T> d = L::gather(dipoles, slot);
        return {{d.x, d.y, d.z}, {d.w, fourth, L::gather(dipole_ends, slot)}};
    }
    HX_DEVICE static T smearing(const Smeared& a, const Smeared& b) {
        return where(a.thole < b.thole, a.thole, b.thole) * a.sharpness * b.sharpness;
    }
    HX_DEVICE Kernels<T> kernels(const Neighbor& j, const Smeared& a, const Smeared& b) const {
        return {j.r, j.inverse_r, lane_kappa, smearing(a, b)};
    }
    /// Whether Thole's damping may show in any lane. Doubles always take it, so that the bits of
    /// one pair do not depend on those in the other lanes.
    HX_DEVICE static bool damped(const Neighbor& j, const Smeared& a, const Smeared& b) {
        return sizeof(Real) == 8 || any(smearing(a, b) * j.r * j.r * j.r < T(Real{faint_damping}));
    }
    /// Asks the cache for the rows and couplings that follow an entry.
    HX_DEVICE void fetch_ahead(int entry) const {
        L::fetch_ahead(near.rows.slot + entry);
        if (coupling != nullptr) L::fetch_ahead(cached(entry));
    }
    HX_DEVICE Real* cached(int entry) const {
        return coupling + (2 * std::ptrdiff_t{entry} - entry % L::bundle);
    }

    /// Moves the pairs in range to the front of their rows, since many passes will read them. Doing
    /// so twice changes nothing, so an extra evaluation to observe energies does not alter the
    /// order of later sums.
    void raise_pairs_in_range() const {
        const RealSpace s = *this;
        backend::for_each_lane<Real>(near.owned, [=] HX_KERNEL(int first) {
            const Quad<T> home = s.near.point(s.near.home + first);
            int* top = s.near.rows.slot + s.near.rows.entry(first, 0);
            int found[L::width]{};
            const int rows = s.near.rows.depth(first);
            constexpr int at_once = L::width == 1 ? 1 : 32 / L::width;
            bool in_place = true;  // all pairs so far are in range
            for (int row = 0; row < rows; row += at_once) {
                unsigned inside = 0;
                for (int k = 0; k < at_once && row + k < rows; ++k) {
                    L::fetch_ahead(top + (row + k) * L::bundle);
                    const Vector3<T> R =
                        s.near.separation(s.near.point(top + (row + k) * L::bundle), home);
                    inside |= L::bits(s.near.in_range(dot(R, R))) << (k * L::width);
                }
                in_place = in_place && inside == ~0U >> (32 - at_once * L::width);
                if (in_place) {
                    HX_UNROLL for (int& count : found) count += at_once;
                    continue;
                }
                for (; inside != 0; inside &= inside - 1) {
                    const unsigned place = lowest_bit(inside), lane = place % L::width;
                    int &from = top[(row + place / L::width) * L::bundle + lane],
                        &to = top[found[lane]++ * L::bundle + lane];
                    if (L::width == 1 && &from == &to) continue;
                    const int slot = from;
                    from = to;
                    to = slot;
                }
            }
            int deepest = 0;
            for (const int count : found) deepest = count > deepest ? count : deepest;
            s.depth[first] = deepest;
        });
    }

    void load_poles() const {
        const RealSpace s = *this;
        const auto n = static_cast<int>(near.slots.size);
        backend::for_each(n, [=] HX_KERNEL(int slot) {
            const Atom<Real> a = s.atoms[s.near.slots[slot].particle];
            const Symmetric<Real>& Q = a.pole.Q;
            s.poles[slot] = {a.pole.q, a.pole.d.x, a.pole.d.y, a.pole.d.z};
            s.poles[n + slot] = {Q.xx, Q.xy, Q.xz, Q.yy};
            s.poles[2L * n + slot] = {Q.yz, Q.zz, a.thole, a.sharpness};
        });
    }

    HX_DEVICE void load_dipole(int slot, const Induced<Real> mu) const {
        dipoles[slot] = {mu.d.x, mu.d.y, mu.d.z, mu.p.x};
        near.points[slot].w = mu.p.y;
        dipole_ends[slot] = mu.p.z;
    }
    /// `from` must include the ghosts.
    void load_dipoles(Span<const Induced<Real>> from) const {
        const RealSpace s = *this;
        backend::for_each(static_cast<int>(near.slots.size), [=] HX_KERNEL(int slot) {
            s.load_dipole(slot, from[s.near.slots[slot].particle]);
        });
    }

    /// Writes the field of the permanent poles, and fills the caches.
    void permanent_field(Span<Induced<Real>> field) const {
        const RealSpace s = *this;
        backend::RowTeam<Real>::for_each(near.owned, [=] HX_KERNEL(int first) {
            const Quad<T> home = s.near.point(s.near.home + first);
            const Smeared mine = s.smeared(s.near.home + first);
            Vector3<T> sum = nothing<T>();
            int entry = s.near.first_turn(first);
            for (int k = s.near.turns(s.depth[first]); k > 0; --k, entry += s.near.step) {
                const Neighbor j = s.neighbor(home, s.near.rows.slot + entry);
                const Smeared other = s.smeared(s.near.rows.slot + entry);
                s.fetch_ahead(entry);
                const Radial<T> B = damped(j, mine, other) ? s.kernels(j, mine, other).polar()
                                                           : s.kernels(j, mine, other).screened;
                sum -= j.fade.value * Source<true, T>(other.pole, j.R, B).gradient();
                if (s.coupling == nullptr) continue;
                L::store(j.fade.value * B[1], s.cached(entry));
                L::store(j.fade.value * B[2], s.cached(entry) + L::bundle);
            }
            T sums[] = {sum.x, sum.y, sum.z};
            s.near.for_each_total(first, sums, [&](int i, const auto& e) {
                field[i] = {{e(0), e(1), e(2)}, {e(0), e(1), e(2)}};
            });
        });
        special.add_permanent_field(field);
    }

    /// Writes the field of the dipoles that are loaded, but for that of the special pairs.
    void dipole_field(Span<Induced<Real>> field) const {
        const RealSpace s = *this;
        backend::RowTeam<Real>::for_each(near.owned, [=] HX_KERNEL(int first) {
            const Quad<T> home = s.near.point(s.near.home + first);
            Vector3<T> d = nothing<T>(), p = d;
            int entry = s.near.first_turn(first);
            for (int k = s.near.turns(s.depth[first]); k > 0; --k, entry += s.near.step) {
                const int* slot = s.near.rows.slot + entry;
                const Quad<T> there = s.near.point(slot);
                const Vector3<T> R = s.near.separation(there, home);
                s.fetch_ahead(entry);
                T b1, b2;
                if (s.coupling != nullptr) {
                    b1 = L::load(s.cached(entry));
                    b2 = L::load(s.cached(entry) + L::bundle);
                } else {
                    const Neighbor j = s.neighbor(home, slot);
                    const Radial<T> B =
                        s.kernels(j, s.smeared(s.near.home + first), s.smeared(slot)).polar();
                    b1 = j.fade.value * B[1];
                    b2 = j.fade.value * B[2];
                }
                const Induced<T> mu = s.induced(slot, there.w);
                d += b2 * dot(mu.d, R) * R - b1 * mu.d;
                p += b2 * dot(mu.p, R) * R - b1 * mu.p;
            }
            T sums[] = {d.x, d.y, d.z, p.x, p.y, p.z};
            s.near.for_each_total(first, sums, [&](int i, const auto& e) {
                field[i] = {{e(0), e(1), e(2)}, {e(3), e(4), e(5)}};
            });
        });
    }

    /// Writes each particle's Load. The energy is stationary in the solved dipoles, so the forces
    /// need no derivatives of them. The energies are right only if `observed`.
    void forces(Span<const Induced<Real>> solved, bool mutual, bool observed,
                Span<Load<Real>> loads) const {
        load_dipoles(solved);
        const RealSpace s = *this;
        backend::RowTeam<Real>::for_each(near.owned, [=] HX_KERNEL(int first) {
            const Quad<T> home = s.near.point(s.near.home + first);
            const Smeared mine = s.smeared(s.near.home + first);
            const Induced<T> my = s.induced(s.near.home + first, home.w);
            const Effect<T> zero = Effect<T>::none();
            Load<T> sum{T(0), zero.slope, zero.slope, zero.curvature, zero.curvature};
            const int* slot = s.near.rows.slot + s.near.first_turn(first);
            for (int k = s.near.turns(s.depth[first]); k > 0; --k, slot += s.near.step) {
                const Neighbor j = s.neighbor(home, slot);
                const Smeared other = s.smeared(slot);
                const Induced<T> their = s.induced(slot, j.fourth);
                L::fetch_ahead(slot);
                Effect<T> pair = zero;
                T energy(0);
                if (damped(j, mine, other)) {
                    const Kernels<T> kernel = s.kernels(j, mine, other);
                    const Radial<T> polar = kernel.polar();
                    energy =
                        pair.template add<true, true>(mine.pole, other.pole, j.R, kernel.screened);
                    pair.add_polar(mine.pole, T(0.5) * (my.d + my.p), other.pole,
                                   T(0.5) * (their.d + their.p), j.R, polar);
                    if (mutual) pair.add_mutual(my, their, j.R, polar);
                } else {
                    const Radial<T> B = s.kernels(j, mine, other).screened;
                    pair.add_undamped(mine.pole, my, other.pole, their, mutual, j.R, B);
                    if (observed)
                        energy = Effect<T>::none().template add<true, true>(mine.pole, other.pole,
                                                                            j.R, B);
                }
                sum.add(pair, energy, j.fade, j.inverse_r, j.R);
            }
            T sums[Load<T>::size];
            std::memcpy(sums, &sum, sizeof sums);
            s.near.for_each_total(first, sums, [&](int i, const auto& value) {
                Real values[Load<T>::size];
                HX_UNROLL for (int n = 0; n < Load<T>::size; ++n) values[n] = value(n);
                std::memcpy(&loads[i], values, sizeof values);
            });
        });
        special.add_forces(solved, mutual, loads);
    }
};

}  // namespace hx::amoeba
