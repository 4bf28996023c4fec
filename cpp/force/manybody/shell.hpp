// What a many-body potential sees of one site: its neighbours in range, and its coefficients.
//
// A potential is a struct with the enums `Pair` and `Triplet`, which name its coefficients and
// end in `count`, the numbers of `notes` and `jottings` that it may keep for each neighbour, and
//     template <class Shell> static T site_energy(Shell& shell)
// which returns U_i, and gives dU_i/dr to `stretch` and dU_i/dcos to `bend`. Lanes with fewer
// neighbours are filled with ones at the longest cutoff, for which all terms must be exactly 0.
//
// On a GPU a team of threads shares the site. Each takes some of its bonds as arms, and returns
// their part of the energy. Notes are seen by the whole team, and jottings only by their writer.
#pragma once

#include "force/manybody/surroundings.hpp"

namespace hx {

template <class Real, class Potential>
struct Shell {
    using L = backend::Lanes<Real>;
    using T = typename L::T;
    using Cell = typename L::Cell;
    using Team = backend::RowTeam<Real>;

    /// One neighbour in range, in each lane, with the derivatives that the potential has added so
    /// far.
    struct Bond {
        Cell r, inverse_r, element, note[Potential::notes];
        Cell x, y, z;                         // the direction
        Cell radial, turn_x, turn_y, turn_z;  // dU/dr, and dU/d(direction)
        Cell entry;                           // room for each lane's place in the table
        std::array<Cell, Potential::jottings * Team::size> jotted;
        [[no_unique_address]] typename Team::Skew skew;

        HX_DEVICE Cell& jotting(int n) { return jotted[n * Team::size + Team::member()]; }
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

    /// The bond that the caller is working on, with derivatives that it has yet to get.
    struct Arm {
        int index;
        Vector3<T> direction, turned;
        T radial;

        HX_DEVICE void stretch(T slope) { radial = radial + slope; }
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

    /// Calls visit(j, bond) for the caller's share of the bonds. It may change only that bond.
    template <class Visit>
    HX_DEVICE void for_bonds(const Visit& visit) const {
        for (int j = Team::member(); j < count; j += Team::size) visit(j, bond[j]);
        Team::meet();
    }
    /// Calls visit(arm) for the same share. It may change bonds only within the two loops below.
    template <class Visit>
    HX_DEVICE void for_arms(const Visit& visit) const {
        for (int j = Team::member(); j - Team::member() < count; j += Team::size) {
            if (j < count) {
                Arm arm{j, bond[j].direction(), {T(0), T(0), T(0)}, T(0)};
                visit(arm);
                bond[j].stretch(arm.radial);
                bond[j].turn(arm.turned);
            }
            Team::meet();
        }
    }
    /// Calls visit(k, bond) for each other bond.
    template <class Visit>
    HX_DEVICE void for_others(const Arm& arm, const Visit& visit) const {
        if constexpr (Team::size > 1) {
            go_round(arm, count - 1, count - 1, visit);
        } else {
            for (int k = 0; k < count; ++k) {
                if (k != arm.index) visit(k, bond[k]);
            }
        }
    }
    /// The same for half of them, so that each angle is visited from one of its two arms.
    template <class Visit>
    HX_DEVICE void for_angles(const Arm& arm, const Visit& visit) const {
        if constexpr (Team::size > 1) {
            go_round(arm, count / 2, (count - (2 * arm.index < count ? 0 : 1)) / 2, visit);
        } else {
            for (int k = 0; k < arm.index; ++k) visit(k, bond[k]);
        }
    }
    /// Visits the `wanted` bonds that follow the arm. The team's members move on together, each
    /// from its own arm, so no two are at one bond, and the order of all sums is fixed.
    template <class Visit>
    HX_DEVICE void go_round(const Arm& arm, int moves, int wanted, const Visit& visit) const {
        const int left = count - (arm.index - Team::member());
        for (int move = 1, k = arm.index; move <= moves; ++move) {
            k = k + 1 == count ? 0 : k + 1;
            if (move <= wanted) visit(k, bond[k]);
            Team::meet(left < Team::size ? left : Team::size);
        }
    }

    HX_DEVICE static T cosine(const Arm& arm, const Bond& other) {
        return dot(arm.direction, other.direction());
    }
    /// Adds `slope`, the derivative of the energy by the cosine of the angle between the two.
    HX_DEVICE static void bend(Arm& arm, Bond& other, T slope) {
        arm.turned += slope * other.direction();
        other.turn(slope * arm.direction);
    }

    /// Lets a potential skip work that would change no lane.
    template <class Mask>
    HX_DEVICE static bool any(Mask mask) {
        return L::bits(mask) != 0;
    }
};

}  // namespace hx
