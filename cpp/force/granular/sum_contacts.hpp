// The kernels that evaluate each pair of grains, and sum the results for each grain.
#pragma once

#include "force/granular/contact.hpp"
#include "force/granular/contacts.hpp"
#include "force/manybody/surroundings.hpp"

namespace hx {

/// Two Quads for each pair, and then zeros for the entries that are no pair.
template <class Real>
struct ContactResults {
    /// The force on the first grain with the energy, and either grain's torque over its radius.
    Quad<Real>* loads;
    Quad<Real>* virials;  // null unless observed
    /// Whether `loads` is by grain instead, and sums them as they come. That takes a lone thread.
    bool by_grain;
};

/// Works on a stretch of pairs. Few of them touch, so those are queued, and the contact law runs on
/// full registers.
template <class Real>
struct EvaluateContacts {
    using L = backend::Lanes<Real>;
    using T = typename L::T;
    static constexpr int stretch = L::width == 1 ? 1 : 512;

    Surroundings<Real> near;  // the fourth number of a point is its radius
    Contacts::View<Real> pairs;
    const Quad<Real>* grains;
    const Real* laws;
    bool hertzian;
    double elapsed;
    ContactResults<Real> results;

    HX_DEVICE void operator()(int begin, int end) const {
        const int count = stretch == 1 ? 1 : end - begin;
        Quad<Real> apart[stretch];  // the separation, and Surroundings::excess_of_radii
        unsigned touching[stretch / L::width];
        for (int k = 0; k < count; k += L::width)
            touching[k / L::width] = test(begin + k, apart + k);
        if (count % L::width != 0) touching[count / L::width] &= (1U << count % L::width) - 1;
        if constexpr (stretch == 1) {
            const int only = 0;
            if (touching[0] != 0) resolve(begin, &only, 1, apart);
        } else {
            int queue[stretch + L::width], size = 0;
            for (int k = 0; k < count; k += L::width)
                size += L::list_lanes(touching[k / L::width], k, queue + size);
            for (int k = size; k % L::width != 0; ++k) queue[k] = queue[k - 1];  // for idle lanes
            for (int k = 0; k < size; k += L::width) resolve(begin, queue + k, size - k, apart);
        }
    }

    /// Returns a bit for each pair that touches, and clears the others' springs and all results.
    HX_DEVICE unsigned test(int first, Quad<Real>* apart) const {
        const Quad<T> home = near.point(pairs.slot[0] + first),
                      other = near.point(pairs.slot[1] + first);
        const Vector3<T> R = near.separation(other, home);
        const T excess = near.excess_of_radii(home, other);
        const auto touching = T(0) < excess && T(0) < dot(R, R);
        L::store(Quad<T>{R.x, R.y, R.z, excess}, apart);
        for (int axis = 0; axis < 3 && elapsed != 0; ++axis) {
            Real* spring = pairs.stretch[axis] + first;
            L::store(where(touching, L::load(spring), T(0)), spring);
        }
        for (int k = 2 * first; !results.by_grain && k < 2 * (first + L::width); ++k) {
            results.loads[k] = {};
            if (results.virials != nullptr) results.virials[k] = {};
        }
        return L::bits(touching);
    }

    HX_DEVICE static Vector3<T> vector(const Quad<T>& q) { return {q.x, q.y, q.z}; }

    HX_DEVICE ContactLaw<T> law(const int* pair) const {
        const auto element = [&](int end) {
            return L::generate([&](int lane) { return near.element[pairs.slot[end][pair[lane]]]; });
        };
        const T row = near.elements == 1 ? T(0) : element(0) * T(near.elements) + element(1);
        const auto at = [&](int n) {
            return near.elements == 1 ? T(laws[n]) : gather(laws + n, T(5) * row);
        };
        return {at(0), at(1), at(2), at(3), at(4)};
    }

    /// Evaluates a register of queued pairs, of which the first `busy` count.
    HX_DEVICE void resolve(int begin, const int* queued, int busy, const Quad<Real>* apart) const {
        int pair[L::width], i[L::width], j[L::width];
        HX_UNROLL for (int lane = 0; lane < L::width; ++lane) {
            pair[lane] = begin + queued[lane];
            i[lane] = pairs.grain[0][pair[lane]];
            j[lane] = pairs.grain[1][pair[lane]];
        }
        const Quad<T> gap = L::fetch([&](int lane) { return apart + queued[lane]; }),
                      moving = L::gather(grains, i), motion = L::gather(grains, j),
                      rim = L::gather(grains + 1, i), other_rim = L::gather(grains + 1, j);
        const Vector3<T> R = vector(gap);
        const T r2 = dot(R, R), inverse_r = inverse_sqrt(r2), reach = rim.w + other_rim.w;
        // Between two immovable grains the reduced mass counts as 0, so they feel no damping.
        const T yield = moving.w + motion.w;
        const Contact<T> contact{inverse_r * R,
                                 vector(moving) - vector(motion),
                                 vector(rim) + vector(other_rim),
                                 gap.w / (reach + r2 * inverse_r),
                                 hertzian ? rim.w * other_rim.w / reach : reach,
                                 where(T(0) < yield, T(1) / yield, T(0))};
        Vector3<T> shear{L::gather(pairs.stretch[0], pair), L::gather(pairs.stretch[1], pair),
                         L::gather(pairs.stretch[2], pair)};
        const auto [force, friction, energy] = contact.respond(law(pair), hertzian, elapsed, shear);
        HX_UNROLL for (int axis = 0; axis < 3; ++axis) {
            if (elapsed != 0) L::scatter(shear[axis], pairs.stretch[axis], pair);
        }
        const Vector3<T> twist = cross(friction, contact.normal);
        Quad<Real> loads[2 * L::width];
        L::store({force.x, force.y, force.z, energy}, {twist.x, twist.y, twist.z, twist.z}, loads);
        if constexpr (L::width > 1) {
            for (int lane = 0; results.by_grain && lane < L::width && lane < busy; ++lane) {
                const Quad<Real>* load = loads + 2 * lane;
                Quad<Real>*first = results.loads + i[lane], *second = results.loads + j[lane];
                L::add(1, load[0], first[0]);
                L::add(1, load[1], first[1]);
                L::add(-1, load[0], second[0]);
                L::add(1, load[1], second[1]);
            }
            if (results.by_grain) return;
        }
        keep(loads, pair, results.loads);
        if (results.virials == nullptr) return;
        const Symmetric<T> w = outer(force, R);
        L::store({w.xx, w.xy, w.xz, w.xz}, {w.yy, w.yz, w.zz, w.zz}, loads);
        keep(loads, pair, results.virials);
    }

    HX_DEVICE static void keep(const Quad<Real>* twos, const int* pair, Quad<Real>* by_pair) {
        HX_UNROLL for (int k = 0; k < 2 * L::width; ++k) by_pair[2 * pair[k / 2] + k % 2] = twos[k];
    }
};

template <class Real, bool Observed>
struct SumContacts {
    using L = backend::Lanes<Real>;
    using T = typename L::T;

    Surroundings<Real> near;
    Contacts::View<Real> pairs;
    ContactResults<Real> results;
    Span<const double> radii;
    ForceOutput out;

    HX_DEVICE void operator()(int first) const {
        T sums[Observed ? 13 : 6]{};
        int entry = near.rows.entry(first, 0);
        for (int k = near.rows.depth(first); k > 0; --k, entry += L::bundle) {
            const auto add = [&](int n, T factor, const Quad<T>& q) {
                sums[n] = sums[n] + factor * q.x;
                sums[n + 1] = sums[n + 1] + factor * q.y;
                sums[n + 2] = sums[n + 2] + factor * q.z;
            };
            const int* pair = pairs.pair + entry;
            const Quad<T> load = L::gather(results.loads, pair);
            add(0, L::load(pairs.sign + entry), load);
            add(3, T(1), L::gather(results.loads + 1, pair));
            if constexpr (Observed) {
                sums[6] = sums[6] + load.w;
                add(7, T(1), L::gather(results.virials, pair));
                add(10, T(1), L::gather(results.virials + 1, pair));
            }
        }
        near.for_each_particle(first, sums, [&](int i, const auto& s) {
            if constexpr (Observed) {
                out.put(i, {s(0), s(1), s(2)}, s(6) / 2,
                        0.5 * Virial{s(7), s(8), s(9), s(10), s(11), s(12)});
            } else {
                out.put(i, {s(0), s(1), s(2)});
            }
            if (!out.torque.empty()) out.torque[i] += radii[i] * Vec3{s(3), s(4), s(5)};
        });
    }
};

}  // namespace hx
