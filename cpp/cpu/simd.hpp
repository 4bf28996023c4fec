// SIMD packs that formulas can use like numbers, and the 4 x 4 tile of pairs laid over them.
#pragma once

#include <hwy/highway.h>

#include <cstdint>
#include <cstring>

#include "base/portability.hpp"

namespace hx::cpu {

namespace hn = hwy::HWY_NAMESPACE;

template <class T>
using Tag = hn::ScalableTag<T>;

template <class T>
inline constexpr int lanes = static_cast<int>(hn::MaxLanes(Tag<T>{}));

static_assert(lanes<float> >= 4, "hoomdx needs at least 128-bit SIMD: SSSE3 or NEON");

template <class T>
struct Pack {
    using Mask = hn::Mask<Tag<T>>;
    hn::Vec<Tag<T>> v;

    Pack() = default;
    HX_INLINE Pack(hn::Vec<Tag<T>> vector) : v(vector) {}  // NOLINT(google-explicit-constructor)
    HX_INLINE explicit Pack(T value) : v(hn::Set(Tag<T>{}, value)) {}

    HX_INLINE friend Pack operator+(Pack a, Pack b) { return hn::Add(a.v, b.v); }
    HX_INLINE friend Pack operator-(Pack a, Pack b) { return hn::Sub(a.v, b.v); }
    HX_INLINE friend Pack operator*(Pack a, Pack b) { return hn::Mul(a.v, b.v); }
    HX_INLINE friend Pack operator/(Pack a, Pack b) { return hn::Div(a.v, b.v); }
    HX_INLINE friend Mask operator<(Pack a, Pack b) { return hn::Lt(a.v, b.v); }
    HX_INLINE friend Pack where(Mask m, Pack yes, Pack no) {
        return hn::IfThenElse(m, yes.v, no.v);
    }
    HX_INLINE friend Pack zero_unless(Mask m, Pack a) { return hn::IfThenElseZero(m, a.v); }
};

/// Sites in a cluster.
inline constexpr int cluster_size = 4;

/// The 16 pairs of two clusters. Pair (i, j) is lane 4 i + j of the tile and that bit of its
/// mask. A tile fills one 512-bit register of floats, and several parts of anything narrower.
template <class T>
struct Tile {
    using Vector = hn::Vec<Tag<T>>;
    static constexpr int width = lanes<T>;
    static constexpr int parts = cluster_size * cluster_size / width;

    /// Spreads four values so that each lane has that of its j.
    HX_INLINE static Vector columns(const T* values, int part) {
        const Tag<T> d;
        if constexpr (sizeof(T) == 4) {
            return hn::LoadDup128(d, values);
        } else if constexpr (width == 8) {
            const auto half = hn::Load(hn::Half<Tag<T>>{}, values);
            return hn::Combine(d, half, half);
        } else {
            return hn::Load(d, values + part * width % cluster_size);
        }
    }

    /// Spreads four values so that each lane has that of its i.
    HX_INLINE static Vector rows(const T* values, int part) {
        const Tag<T> d;
        if constexpr (width <= cluster_size) {
            return hn::Set(d, values[part * width / cluster_size]);
        } else {
            const auto lane = hn::Iota(hn::RebindToSigned<Tag<T>>{}, part * width);
            return hn::TableLookupLanes(columns(values, 0),
                                        hn::IndicesFromVec(d, hn::ShiftRight<2>(lane)));
        }
    }

    HX_INLINE static hn::Mask<Tag<T>> mask(std::uint16_t bits, int part) {
        const std::uint64_t mine = bits >> (part * width);
        std::uint8_t bytes[sizeof mine];
        std::memcpy(bytes, &mine, sizeof mine);
        return hn::LoadMaskBits(Tag<T>{}, bytes);
    }
};

/// One bit for each lane.
template <class T>
HX_INLINE unsigned bits_of(hn::Mask<Tag<T>> mask) {
    std::uint8_t bytes[8] = {};
    hn::StoreMaskBits(Tag<T>{}, mask, bytes);
    std::uint16_t bits = 0;
    std::memcpy(&bits, bytes, sizeof bits);
    return bits;
}

/// Reads table[index] in each lane: by a shuffle if the table fits a register, else by a gather.
template <class T, class Indices>
HX_INLINE Pack<T> look_up(const T* table, int table_size, Indices index) {
    const Tag<T> d;
    if (table_size <= lanes<T>) {
        return hn::TableLookupLanes(hn::LoadU(d, table), hn::IndicesFromVec(d, index));
    }
    return hn::GatherIndex(d, table, index);
}

}  // namespace hx::cpu
