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
};

template <class Real>
struct EvaluateContacts {
    using L = backend::Lanes<Real>;
    using T = typename L::T;

    Surroundings<Real> near;  // the fourth number of a point is its radius
    Contacts::View<Real> pairs;
    const Quad<Real>* grains;
    const Real* laws;
    bool hertzian;
    double elapsed;
    ContactResults<Real> results;

    HX_DEVICE static Vector3<T> vector(const Quad<T>& q) { return {q.x, q.y, q.z}; }

    HX_DEVICE ContactLaw<T> law(int first) const {
        const T pair = near.element_of(pairs.slot[0] + first) * T(near.elements) +
                       near.element_of(pairs.slot[1] + first);
        const auto at = [&](int n) {
            return near.elements == 1 ? T(laws[n]) : gather(laws + n, T(5) * pair);
        };
        return {at(0), at(1), at(2), at(3), at(4)};
    }

    HX_DEVICE void operator()(int first) const {
        const Quad<T> home = near.point(pairs.slot[0] + first),
                      other = near.point(pairs.slot[1] + first);
        const Vector3<T> R = near.separation(other, home), none{};
        const T r2 = dot(R, R), excess = near.excess_of_radii(home, other);
        const auto touching = T(0) < excess && T(0) < r2;
        Vector3<T> shear{}, force{}, twist{};
        T energy(0);
        if (any(touching)) {
            const int *i = pairs.grain[0] + first, *j = pairs.grain[1] + first;
            const Quad<T> moving = L::gather(grains, i), motion = L::gather(grains, j);
            const T inverse_r = inverse_sqrt(r2), a = near.length(home.w), b = near.length(other.w);
            // Between two immovable grains the reduced mass counts as 0, so they feel no damping.
            const T yield = moving.w + motion.w;
            const Contact<T> contact{
                inverse_r * R,
                vector(moving) - vector(motion),
                vector(L::gather(grains + 1, i)) + vector(L::gather(grains + 1, j)),
                excess / ((a + b) + r2 * inverse_r),
                hertzian ? a * b / (a + b) : a + b,
                where(T(0) < yield, T(1) / yield, T(0))};
            shear = {L::load(pairs.stretch[0] + first), L::load(pairs.stretch[1] + first),
                     L::load(pairs.stretch[2] + first)};
            const auto response = contact.respond(law(first), hertzian, elapsed, shear);
            shear = where(touching, shear, none);
            force = where(touching, response.force, none);
            twist = where(touching, cross(response.friction, contact.normal), none);
            energy = where(touching, response.energy, T(0));
        }
        HX_UNROLL for (int axis = 0; axis < 3; ++axis) {
            if (elapsed != 0) L::store(shear[axis], pairs.stretch[axis] + first);
        }
        const std::ptrdiff_t at = 2 * std::ptrdiff_t{first};
        L::store({force.x, force.y, force.z, energy}, {twist.x, twist.y, twist.z, twist.z},
                 results.loads + at);
        if (results.virials == nullptr) return;
        const Symmetric<T> w = outer(force, R);
        L::store({w.xx, w.xy, w.xz, w.xz}, {w.yy, w.yz, w.zz, w.zz}, results.virials + at);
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
