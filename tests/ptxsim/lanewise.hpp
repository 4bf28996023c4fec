// Turns a function of one lane's values into a handler that the compiler can vectorise.
#pragma once

#include <utility>

#include "machine.hpp"

namespace ptxsim {

template <class T>
using Stored = std::conditional_t<sizeof(T) == 8, std::uint64_t, std::uint32_t>;

template <class T>
constexpr Type type_of() {
    if constexpr (std::is_same_v<T, bool>) return {'p', 1};
    return {std::is_floating_point_v<T> ? 'f' : std::is_signed_v<T> ? 's' : 'u', 8 * sizeof(T)};
}

template <class T>
T lane_value(const Stored<T>* row, int lane) {
    if constexpr (std::is_same_v<T, bool>) {
        return (*row >> lane & 1) != 0;
    } else if constexpr (std::is_floating_point_v<T>) {
        return std::bit_cast<T>(row[lane]);
    } else {
        return static_cast<T>(row[lane]);
    }
}

template <class T>
Stored<T> stored(T value) {
    if constexpr (std::is_floating_point_v<T>) {
        return std::bit_cast<Stored<T>>(value);
    } else {
        return static_cast<Stored<T>>(value);  // NOLINT(bugprone-signed-char-misuse)
    }
}

/// Sets the active lanes of a register to value(lane), which is evaluated for all lanes.
template <class T, class Value>
[[gnu::always_inline]] inline void assign(const Warp& warp, Row row, Mask active,
                                          const Value& value) {
    using S = Stored<T>;
    alignas(32) S result[warp_size];
    for (int lane = 0; lane < warp_size; ++lane) result[lane] = stored<T>(value(lane));
    S* out = warp.at<S>(row);
    if constexpr (std::is_same_v<T, bool>) {
        Mask bits = 0;
#pragma GCC unroll 1
        for (int lane = 0; lane < warp_size; ++lane) bits |= result[lane] << lane;
        *out = (*out & ~active) | (bits & active);
    } else if (active == all_lanes) {
#pragma GCC unroll 1
        for (int lane = 0; lane < warp_size; ++lane) out[lane] = result[lane];
    } else {
#pragma GCC unroll 1
        for (S lane = 0; lane < warp_size; ++lane) {
            const S keep = (S{active} >> lane & 1) - 1;
            out[lane] = (out[lane] & keep) | (result[lane] & ~keep);
        }
    }
}

template <class F, class Result, class... Arguments>
void lanewise(Warp& warp, const Instruction& in, Mask active) {
    [&]<std::size_t... K>(std::index_sequence<K...>) {
        assign<Result>(warp, in.row[0], active, [&](int lane) {
            return static_cast<Result>(
                F{}(lane_value<Arguments>(warp.at<Stored<Arguments>>(in.row[K + 1]), lane)...));
        });
    }(std::index_sequence_for<Arguments...>{});
}

}  // namespace ptxsim
