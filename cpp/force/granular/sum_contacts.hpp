// The kernel that finds which neighbours touch, and sums their forces and torques.
#pragma once

#include "force/granular/contact.hpp"
#include "force/manybody/surroundings.hpp"

namespace hx {

using GrainLanes = backend::Lanes<double>;
using Spring = Quad<double>;  // the stretch, and one more than the partner's tag

template <bool Observed>
struct SumContacts {
    using L = GrainLanes;
    using T = L::T;

    Surroundings<double> near;
    const Quad<double>* grains;
    const int* partners;
    Spring* springs;
    std::uint32_t* stretched;
    const double* laws;
    int springs_each;
    bool hertzian;
    ForceOutput out;

    HX_DEVICE static Vector3<T> vector(const Quad<T>& q) { return {q.x, q.y, q.z}; }

    HX_DEVICE ContactLaw<T> law(T pair) const {
        const auto at = [&](int n) {
            return near.elements == 1 ? T(laws[n]) : gather(laws + n, T(5) * pair);
        };
        return {at(0), at(1), at(2), at(3), at(4)};
    }

    /// Loads the springs. On a GPU, `gather` would use the read-only cache, which must not hold
    /// data that this kernel writes.
    template <class Lanes = L>
    HX_DEVICE Quad<typename Lanes::T> stretch_of(const int* spring) const {
        if constexpr (std::is_same_v<typename Lanes::T, double>) {
            return springs[*spring];
        } else {
            return Lanes::gather(springs, spring);
        }
    }

    /// Few of a row's neighbours touch. Those that do are queued, so that the contact law runs on
    /// full registers.
    struct Queue {
        static constexpr int capacity = L::width == 1 ? 1 : 128;
        /// The rows that are tested together, with a bit for each of their lanes in one 32-bit
        /// word.
        static constexpr int rows_at_once = L::width == 1 ? 1 : 32 / L::width;
        int lane[capacity], partner[capacity], slot[capacity], spring[capacity];

        HX_DEVICE void put(int at, int own_lane, int its_partner, int its_slot, int its_spring) {
            const int k = L::width == 1 ? 0 : at;
            lane[k] = own_lane;
            partner[k] = its_partner;
            slot[k] = its_slot;
            spring[k] = its_spring;
        }
    };
    /// The force and the energy, the torque, and if observed the virial.
    static constexpr int quads = Observed ? 4 : 2;
    using Sums = Quad<double>[L::width][quads];

    /// The grains whose rows these are.
    struct Own {
        Quad<T> point, moving, turning;
        T element;
    };

    /// Evaluates one register of queued contacts, starting at `from`, and adds the first `count` of
    /// them to their grains' sums.
    HX_DEVICE void resolve(const Own& own, const Queue& queue, int from, int count,
                           Sums& sums) const {
        const int at = L::width == 1 ? 0 : from;
        const int *lane = queue.lane + at, *partner = queue.partner + at, *slot = queue.slot + at,
                  *spring = queue.spring + at;
        const auto mine = [&](const Quad<T>& q) {
            return Quad<T>{L::pick(q.x, lane), L::pick(q.y, lane), L::pick(q.z, lane),
                           L::pick(q.w, lane)};
        };
        const Quad<T> home = mine(own.point), other = near.point(slot), moving = mine(own.moving),
                      motion = L::gather(grains, partner);
        const Vector3<T> R = near.separation(other, home);
        const Quad<T> rim = mine(own.turning), other_rim = L::gather(grains + 1, partner);
        const T r = sqrt(dot(R, R)), reach = home.w + other.w;
        // Division is this kernel's bottleneck, so one gives both the normal and the reduced mass.
        // Between two immovable grains that mass is practically 0, so they feel no damping.
        const T inverse_masses = moving.w + motion.w;
        const T yield = where(T(0) < inverse_masses, inverse_masses, T(1e100));
        const T inverse = T(1) / (r * yield);
        // Grains of one rigid body have the same nonzero w, and do not press on each other. Free
        // grains have w = 0.
        const T apart = rim.w - other_rim.w;
        const T depth = where(T(1e12) * apart * apart < rim.w, T(0), reach - r);
        const Contact<T> contact{inverse * yield * R,
                                 vector(moving) - vector(motion),
                                 vector(rim) + vector(other_rim),
                                 where(T(0) < depth, depth, T(0)),
                                 hertzian ? home.w * other.w / reach : reach,
                                 inverse * r};
        const Quad<T> was = stretch_of(spring);
        Vector3<T> shear = vector(was);
        const T pair = L::pick(own.element, lane) * T(near.elements) + near.element_of(slot);
        const auto [f, friction, energy] = contact.respond(law(pair), hertzian, out.elapsed, shear);
        if (out.elapsed != 0)
            L::scatter(Quad<T>{shear.x, shear.y, shear.z, was.w}, springs, spring);
        const Vector3<T> torque = home.w * cross(friction, contact.normal);
        const Symmetric<T> w = outer(f, R);
        const Quad<T> terms[] = {{f.x, f.y, f.z, Observed ? energy : f.z},
                                 {torque.x, torque.y, torque.z, torque.z},
                                 {w.xx, w.xy, w.xz, w.xz},
                                 {w.yy, w.yz, w.zz, w.zz}};
        Quad<double> values[quads][L::width];
        HX_UNROLL for (int n = 0; n < quads; ++n) L::store(terms[n], values[n]);
        HX_UNROLL for (int m = 0; m < L::width; ++m) {
            if (m >= count) break;
            HX_UNROLL for (int n = 0; n < quads; ++n)
                L::add(values[n][m], sums[L::width == 1 ? 0 : lane[m]][n]);
        }
    }

    HX_DEVICE void operator()(int first) const {
        const int real = near.owned - first < L::width ? near.owned - first : L::width;
        int index[L::width];
        HX_UNROLL for (int m = 0; m < L::width; ++m) index[m] = 2 * (first + (m < real ? m : 0));
        const Quad<T> home = near.point(near.home + first);
        const Own own{home, L::gather(grains, index), L::gather(grains + 1, index),
                      near.element_of(near.home + first)};
        const int depth = near.rows.depth(first);
        Sums sums{};
        Queue queue;
        int size = 0;
        const int start = near.rows.entry(first, 0);
        for (int top = 0; top < depth; top += Queue::rows_at_once) {
            unsigned now = 0;
            HX_UNROLL for (int k = 0; k < Queue::rows_at_once; ++k) {
                if (top + k >= depth) break;
                const int entry = start + (top + k) * L::bundle;
                const Quad<T> other = near.point(near.rows.slot + entry);
                const Vector3<T> R = near.separation(other, home);
                const T r2 = dot(R, R), reach = home.w + other.w;
                now |= (L::bits(T(0) < r2 && r2 < reach * reach) & ((1U << real) - 1))
                       << (k * L::width);
            }
            for (unsigned left = now; left != 0; left &= left - 1) {
                const unsigned place = top * L::width + lowest_bit(left), lane = place % L::width;
                const int entry = start + place * (L::bundle / L::width);
                const int spring = (first + lane) * springs_each + place / L::width;
                L::prefetch(springs + spring);
                L::prefetch(grains + partners[entry]);
                queue.put(size++, lane, partners[entry], near.rows.slot[entry], spring);
            }
            if (out.elapsed != 0) {
                // Reset the springs of contacts that have just opened.
                std::uint32_t& before = stretched[(start + top * L::bundle) / L::width];
                for (unsigned parted = before & ~now; parted != 0; parted &= parted - 1) {
                    const int lane = lowest_bit(parted) % L::width,
                              k = top + lowest_bit(parted) / L::width;
                    if (lane >= real || k >= depth) continue;
                    Spring& spring = springs[(first + lane) * springs_each + k];
                    spring = {0, 0, 0, spring.w};
                }
                before = now;
            }
            if (top + Queue::rows_at_once < depth && size + 32 <= Queue::capacity) continue;
            for (int k = size, last = size - 1; k % L::width != 0; ++k)  // idle lanes repeat one
                queue.put(k, queue.lane[last], queue.partner[last], queue.slot[last],
                          queue.spring[last]);
            for (int from = 0; from < size; from += L::width)
                resolve(own, queue, from, size - from, sums);
            size = 0;
        }
        for (int lane = 0; lane < real; ++lane) {
            const Quad<double>* s = sums[lane];
            if constexpr (Observed) {
                out.put(first + lane, {s[0].x, s[0].y, s[0].z}, s[0].w / 2,
                        0.5 * Virial{s[2].x, s[2].y, s[2].z, s[3].x, s[3].y, s[3].z});
            } else {
                out.put(first + lane, {s[0].x, s[0].y, s[0].z});
            }
            if (!out.torque.empty()) out.torque[first + lane] += {s[1].x, s[1].y, s[1].z};
        }
    }
};

}  // namespace hx
