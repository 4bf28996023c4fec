// A fast path for bonds that work on SIMD lanes, when only forces are wanted. Polymer melts spend
// much of their time here. Each batch of terms goes through three short loops (gather, evaluate,
// scatter), since one long loop would stall on its own results.
#pragma once

#include "base/bits.hpp"
#include "base/brick_image.hpp"
#include "force/bonded/bonded_force.hpp"
#include "lanes.hpp"

namespace hx {

template <class Formula>
struct PullBonds {
    using L = backend::Lanes<double>;
    using T = L::T;
    static constexpr int batch = 16 * L::width;

    Terms<2> terms;
    Span<const Vec3> position;
    Span<const std::uint32_t> tag;
    BondedParameters parameters;
    Box box;
    BrickImage brick;
    double bound;
    Alarm alarm;
    ForceOutput out;

    /// Each lane stands for `L::width` particles, so one call serves the square of that many.
    HX_DEVICE void operator()(int lane) const {
        const int first = lane * L::width;
        const int last = std::min(first + L::width * L::width, int(terms.first.size) - 1);
        for (int i = first; i < last && !out.accumulate; ++i) out.force[i] = {};
        for (int k = terms.first[first]; k < terms.first[last]; k += batch)
            pull(k, std::min(int{batch}, terms.first[last] - k));
    }

    template <class Number>
    HX_DEVICE Vector3<Number> nearest(Vector3<Number> d) const {
        return parameters.separations == ImageRule::brick ? brick(d) : box.shortest(d);
    }

    HX_DEVICE void pull(int first, int count) const {
        const Term<2>* term = &terms.term[first];
        Vec3 value[batch];  // a separation, and then half the force on the first member
        int row[batch];
        for (int k = 0; k < count; ++k) {
            L::prefetch(out.force.data + term[k].member[term[k].place % 2]);
            value[k] = position[term[k].member[1]] - position[term[k].member[0]];
            row[k] = parameters.row_of(terms, first + k) * parameters.stride;
        }
        for (int k = count; k % L::width != 0; ++k) {
            value[k] = value[0];
            row[k] = row[0];
        }

        const bool one_type = parameters.values.size == static_cast<std::size_t>(parameters.stride);
        for (int k = 0; k < count; k += L::width) {
            T c[Formula::lanewise];
            HX_UNROLL for (int n = 0; n < Formula::lanewise; ++n) {
                c[n] =
                    one_type ? T(parameters.values[n]) : L::gather(&parameters.values[n], row + k);
            }
            const auto b = nearest(L::load(value + k));
            const auto broken = Formula::forbids(dot(b, b), c);
            const unsigned faults = L::bits(broken) | L::bits(T(bound * bound) < dot(b, b));
            for (unsigned left = faults; left != 0; left &= left - 1) {
                const int at = k + lowest_bit(left);
                if (at < count && Formula::acts(&parameters.values[row[at]])) complain(term[at]);
            }
            const T slope = Formula::energy(Dual<T>{dot(b, b), T(1)}, c).slope;
            L::store(where(broken, T(0), slope) * b, value + k);
        }

        constexpr double factor[] = {2, -2};
        for (int k = 0; k < count; ++k) {
            if (const int place = term[k].place; place < 2)
                out.force[term[k].member[place]] += factor[place] * value[k];
        }
    }

    HX_OUTLINED void complain(const Term<2>& term) const {
        const auto [a, b] = term.member;
        const std::uint32_t tags[Membership::most_members]{tag[a], tag[b]};
        const double length = norm(nearest(position[b] - position[a]));
        alarm.raise(length < 0.999 * bound ? Formula::complaint : BondedParameters::too_long,
                    parameters.kind, tags, length);
    }
};

}  // namespace hx
