// SIMD packs that formulas can use like numbers, and the 4 x 4 tile of pairs laid over them.
#pragma once

#include <hwy/highway.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <limits>

#include "base/portability.hpp"

namespace hx::cpu {

namespace hn = hwy::HWY_NAMESPACE;

template <class T>
using Tag = hn::ScalableTag<T>;

template <class T>
inline constexpr int lanes = static_cast<int>(hn::MaxLanes(Tag<T>{}));

inline constexpr int vector_registers = HWY_ARCH_X86 && lanes<float> < 16 ? 16 : 32;

static_assert(lanes<float> >= 4, "hoomdx needs at least 128-bit SIMD: SSSE3 or NEON");

/// N registers that act as one number. Every operation is issued for all N before the next, which
/// hides the latency of a formula's long chain of dependent operations.
template <class T, int N = 1>
struct Pack {
    using Number = T;
    using Vector = hn::Vec<Tag<T>>;
    struct Mask {
        hn::Mask<Tag<T>> m[N];

        HX_INLINE friend Mask operator&&(Mask a, Mask b) {
            HX_UNROLL for (int k = 0; k < N; ++k) a.m[k] = hn::And(a.m[k], b.m[k]);
            return a;
        }
        HX_INLINE friend Mask operator||(Mask a, Mask b) {
            HX_UNROLL for (int k = 0; k < N; ++k) a.m[k] = hn::Or(a.m[k], b.m[k]);
            return a;
        }
        HX_INLINE friend Mask operator!(Mask a) {
            HX_UNROLL for (int k = 0; k < N; ++k) a.m[k] = hn::Not(a.m[k]);
            return a;
        }
        HX_INLINE friend bool any(Mask a) {
            HX_UNROLL for (int k = 1; k < N; ++k) a.m[0] = hn::Or(a.m[0], a.m[k]);
            return !hn::AllFalse(Tag<T>{}, a.m[0]);
        }
    };
    Vector v[N];

    Pack() = default;
    HX_INLINE explicit Pack(T value) : Pack(hn::Set(Tag<T>{}, value)) {}
    HX_INLINE explicit Pack(Vector vector) { HX_UNROLL for (Vector& each : v) each = vector; }

#define HX_FOR_REGISTERS(Result, member, expression)                       \
    Result result;                                                         \
    HX_UNROLL for (int k = 0; k < N; ++k) result.member[k] = (expression); \
    return result

    HX_INLINE friend Pack operator-(Pack a) { HX_FOR_REGISTERS(Pack, v, hn::Neg(a.v[k])); }
    HX_INLINE friend Pack operator+(Pack a, Pack b) {
        HX_FOR_REGISTERS(Pack, v, hn::Add(a.v[k], b.v[k]));
    }
    HX_INLINE friend Pack operator-(Pack a, Pack b) {
        HX_FOR_REGISTERS(Pack, v, hn::Sub(a.v[k], b.v[k]));
    }
    HX_INLINE friend Pack operator*(Pack a, Pack b) {
        HX_FOR_REGISTERS(Pack, v, hn::Mul(a.v[k], b.v[k]));
    }
    HX_INLINE friend Pack operator/(Pack a, Pack b) {
        HX_FOR_REGISTERS(Pack, v, hn::Div(a.v[k], b.v[k]));
    }
    HX_INLINE friend Mask operator<(Pack a, Pack b) {
        HX_FOR_REGISTERS(Mask, m, hn::Lt(a.v[k], b.v[k]));
    }
    HX_INLINE friend Mask operator<=(Pack a, Pack b) {
        HX_FOR_REGISTERS(Mask, m, hn::Le(a.v[k], b.v[k]));
    }
    HX_INLINE friend Pack sqrt(Pack a) { HX_FOR_REGISTERS(Pack, v, hn::Sqrt(a.v[k])); }
    HX_INLINE friend Pack where(Mask m, Pack yes, Pack no) {
        HX_FOR_REGISTERS(Pack, v, hn::IfThenElse(m.m[k], yes.v[k], no.v[k]));
    }
    HX_INLINE friend Pack zero_unless(Mask m, Pack a) {
        HX_FOR_REGISTERS(Pack, v, hn::IfThenElseZero(m.m[k], a.v[k]));
    }
    HX_INLINE friend Pack operator^(Pack a, Pack b) {
        HX_FOR_REGISTERS(Pack, v, hn::Xor(a.v[k], b.v[k]));
    }
    HX_INLINE friend Pack operator>>(Pack a, int n) {
        HX_FOR_REGISTERS(Pack, v, hn::ShiftRightSame(a.v[k], n));
    }
    /// Multiplies the low 32 bits of each 64-bit lane by b, giving the full 64-bit product.
    HX_INLINE friend Pack wide_product(Pack a, std::uint32_t b) {
        const Tag<std::uint32_t> d;
        HX_FOR_REGISTERS(Pack, v, hn::MulEven(hn::BitCast(d, a.v[k]), hn::Set(d, b)));
    }
#undef HX_FOR_REGISTERS

    HX_INLINE Pack<T> operator[](int k) const { return Pack<T>(v[k]); }
};

/// A table with a row for each mask of `Width` bits, which starts with the positions of the set
/// bits.
template <class Index, int Width>
constexpr auto lanes_by_mask() {
    std::array<Index, std::size_t{Width} << Width> table{};
    for (unsigned set = 0; set < 1U << Width; ++set) {
        Index* next = &table[std::size_t{set} * Width];
        for (unsigned left = set; left != 0; left &= left - 1) *next++ = std::countr_zero(left);
    }
    return table;
}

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

    /// Totals a tile for each of the four sites of a cluster: the sum of the site's row of `tile`,
    /// plus `sign` times the sum of its column of `columns`. The latter holds one register, or four
    /// values if that is more.
    HX_INLINE static void fold(const T* tile, const T* columns, T sign, T* totals) {
        const hn::CappedTag<T, cluster_size> d;
        for (int first = 0; first < cluster_size; first += hn::MaxLanes(d)) {
            decltype(hn::Zero(d)) a, b, c, e;
            hn::LoadInterleaved4(d, tile + first * cluster_size, a, b, c, e);
            auto column = hn::Load(d, columns + first);
            for (int k = cluster_size; k < width; k += cluster_size) {
                column = hn::Add(column, hn::Load(d, columns + first + k));
            }
            const auto row = hn::Add(hn::Add(a, b), hn::Add(c, e));
            hn::StoreU(hn::MulAdd(hn::Set(d, sign), column, row), d, totals + first);
        }
    }

    /// The bits of a tile's mask that belong to one part.
    HX_INLINE static unsigned part_of(unsigned bits, int part) {
        return parts == 1 ? bits : bits >> (part * width) & ((1U << width) - 1);
    }

    /// The numbers of the lanes whose bit is set, first to last.
    HX_INLINE static auto lanes_of(unsigned bits) {
        using Index = hwy::MakeSigned<T>;
        const Tag<Index> d;
        constexpr static int table_width = std::min(width, 8);
        alignas(64) static constexpr auto table = lanes_by_mask<Index, table_width>();
        if constexpr (width == table_width) {
            return hn::Load(d, &table[std::size_t{bits} * width]);
        } else {
            std::uint8_t bytes[8];
            std::memcpy(bytes, &bits, sizeof bits);
            return hn::Compress(hn::Iota(d, 0), hn::LoadMaskBits(d, bytes));
        }
    }

    /// The same, as 32-bit numbers.
    HX_INLINE static auto narrow_lanes_of(unsigned bits) {
        if constexpr (sizeof(T) == 4) {
            return lanes_of(bits);
        } else {
            alignas(64) static constexpr auto table = lanes_by_mask<std::int32_t, width>();
            return hn::Load(hn::Rebind<std::int32_t, Tag<T>>{}, &table[std::size_t{bits} * width]);
        }
    }

    static constexpr bool mask_registers = sizeof(hn::Mask<Tag<T>>) < sizeof(Vector);
    /// `infinite_unless` takes its bits shifted up by this, which makes them an offset in its
    /// table.
    static constexpr int mask_shift = mask_registers ? 0 : std::countr_zero(sizeof(Vector));

    /// `value` times `scale` in the lanes whose bit is set, and infinity in the others.
    HX_INLINE static Vector infinite_unless(unsigned bits, Vector value, Vector scale) {
        const Tag<T> d;
        if constexpr (mask_registers) {
            std::uint8_t bytes[8];
            std::memcpy(bytes, &bits, sizeof bits);
            return hn::IfThenElse(hn::LoadMaskBits(d, bytes), hn::Mul(value, scale),
                                  hn::Set(d, std::numeric_limits<T>::infinity()));
        } else {
            // A table of 0 and infinity is added, since expanding the bits into a lane mask would
            // take five instructions.
            alignas(64) static constexpr auto penalties = [] {
                std::array<T, std::size_t{width} << width> table{};
                for (std::size_t k = 0; k < table.size(); ++k) {
                    if ((k / width >> k % width & 1) == 0)
                        table[k] = std::numeric_limits<T>::infinity();
                }
                return table;
            }();
            const char* row = reinterpret_cast<const char*>(penalties.data()) + bits;
            return hn::MulAdd(value, scale, hn::Load(d, reinterpret_cast<const T*>(row)));
        }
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

/// Reads table[index] in each lane: by shuffles if the table fits two registers, else by a gather.
template <class T, class Indices>
HX_INLINE hn::Vec<Tag<T>> look_up(const T* table, int table_size, Indices index) {
    const Tag<T> d;
    if (table_size <= lanes<T>) {
        return hn::TableLookupLanes(hn::LoadU(d, table), hn::IndicesFromVec(d, index));
    }
    if (table_size <= 2 * lanes<T>) {
        const hn::RebindToSigned<Tag<T>> whole;
        const auto lane = hn::IndicesFromVec(d, index & hn::Set(whole, lanes<T> - 1));
        return hn::IfThenElse(hn::RebindMask(d, index < hn::Set(whole, lanes<T>)),
                              hn::TableLookupLanes(hn::LoadU(d, table), lane),
                              hn::TableLookupLanes(hn::LoadU(d, table + lanes<T>), lane));
    }
    return hn::GatherIndex(d, table, index);
}

}  // namespace hx::cpu
