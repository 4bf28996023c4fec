// What a many-body potential sees of one site: its neighbours in range, and its coefficients.
//
// A potential is a struct with the enums `Pair` and `Triplet`, which name its coefficients and
// end in `count`, a number of `notes` that it may keep for each neighbour, and
//     template <class Shell> static T site_energy(Shell& shell)
// which returns U_i, and gives dU_i/dr to `stretch` and dU_i/dcos to `bend`. Lanes with fewer
// neighbours are filled with ones at the longest cutoff, for which all terms must be exactly 0.
#pragma once

#include "force/manybody/surroundings.hpp"

namespace hx {

template <class Real, class Potential>
struct Shell {
    using L = backend::Lanes<Real>;
    using T = typename L::T;
    using Cell = typename L::Cell;

    /// One neighbour in range, in each lane, with the derivatives that the potential has added so
    /// far.
    struct Bond {
        Cell r, inverse_r, element, note[Potential::notes];
        Cell x, y, z;                         // the direction
        Cell radial, turn_x, turn_y, turn_z;  // dU/dr, and dU/d(direction)
        Cell entry;                           // room for each lane's place in the table

        HX_DEVICE Vector3<T> direction() const { return {x, y, z}; }
        HX_DEVICE void stretch(T slope) { radial = T(radial) + slope; }
        HX_DEVICE void turn(Vector3<T> by) {
            turn_x = T(turn_x) + by.x;
            turn_y = T(turn_y) + by.y;
            turn_z = T(turn_z) + by.z;
        }
        /// dU_i / dr_ij.
        HX_DEVICE Vector3<T> derivative() const {
            const Vector3<T> u = direction(), turned{turn_x, turn_y, turn_z};
            return (T(radial) - dot(turned, u) * T(inverse_r)) * u + T(inverse_r) * turned;
        }
    };

    struct Coefficients {
        const Real* table;
        T first;
        bool uniform;

        HX_DEVICE T operator()(int column) const {
            return uniform ? T(table[column]) : gather(table + column, first);
        }
    };

    Bond* bond;
    int count, elements;
    T element;
    const Real *pairs, *triplets;

    HX_DEVICE Coefficients pair_with(T other) const {
        return {pairs, (element * T(elements) + other) * T(int{Potential::Pair::count}),
                elements == 1};
    }
    HX_DEVICE Coefficients pair(int j) const { return pair_with(bond[j].element); }
    HX_DEVICE Coefficients triplet(int j, int k) const {
        const T e(elements), row = (element * e + T(bond[j].element)) * e + T(bond[k].element);
        return {triplets, row * T(int{Potential::Triplet::count}), elements == 1};
    }

    HX_DEVICE T cosine(int j, int k) const { return dot(bond[j].direction(), bond[k].direction()); }
    /// Adds `slope`, the derivative of the energy by the cosine of the angle between bonds j and k.
    HX_DEVICE void bend(int j, int k, T slope) const {
        const Vector3<T> u = bond[j].direction(), v = bond[k].direction();
        bond[j].turn(slope * v);
        bond[k].turn(slope * u);
    }

    /// Lets a potential skip work that would change no lane.
    template <class Mask>
    HX_DEVICE static bool any(Mask mask) {
        return L::bits(mask) != 0;
    }
};

}  // namespace hx
