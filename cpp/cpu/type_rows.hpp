// Ways to give each lane of a tile the coefficient of its pair of types.
#pragma once

#include "base/pair_term.hpp"
#include "cpu/simd.hpp"

namespace hx::cpu {

/// From the quickest to the most general. `none` serves if all pairs of types are alike.
enum class Lookup : std::uint8_t { none, four_types, type_rows, gather };

/// With more types than this, making TypeRows costs more than gathering coefficients.
inline constexpr int most_types_in_rows = 128;

/// Each of a home's sites has 128 bits of a register of floats. Those hold its whole row of a table
/// for up to four types, from which one shuffle picks the neighbours' coefficients.
struct FourTypes {
    using Vector = Pack<float>::Vector;
    static constexpr int most = 4;

    /// `rows` says where each of the home's types begins in the column, which must be padded.
    template <class D = Tag<float>>
    HX_INLINE static hn::Vec<D> of(const float* column, const int* rows, int part) {
        if constexpr (hn::MaxLanes(D{}) == most) {
            return hn::LoadU(D{}, column + rows[part]);
        } else {
            return hn::Combine(D{}, of<hn::Half<D>>(column, rows, 2 * part + 1),
                               of<hn::Half<D>>(column, rows, 2 * part));
        }
    }

    HX_INLINE static Vector pick(Vector from, const std::int32_t* types) {
        const auto type = Tile<std::int32_t>::columns(types, 0);
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3
        return Vector{_mm512_permutevar_ps(from.raw, type.raw)};
#elif HWY_ARCH_X86 && HWY_TARGET == HWY_AVX2
        return Vector{_mm256_permutevar_ps(from.raw, type.raw)};
#else
        return hn::TableLookupLanes(from, hn::IndicesFromVec(Tag<float>{}, type));
#endif
    }
};

/// Two columns of a pair table, for one register-sized part of a home and one type of neighbour.
/// A row first makes one of these for every type. Each entry then merges those of its four types,
/// which is far quicker than gathering, and serves any table, with or without a combination rule.
template <class Real>
struct TypeRow;

/// Each of the home's sites has 128 bits, which hold a, a, b, b.
template <>
struct TypeRow<float> {
    using P = Pack<float>;
    using Vector = P::Vector;
    using Halves = Tag<double>;

    Vector values;

    /// `a` and `b` are columns, and `rows` says where each of the home's types begins in them.
    HX_INLINE static TypeRow of(const float* a, const float* b, const int* rows, int part) {
        const Tag<float> d;
        constexpr int sites = lanes<float> / cluster_size;
        Vector all = hn::Zero(d);
        HX_UNROLL for (int i = sites - 1; i >= 0; --i) {
            const int row = rows[part * sites + i];
            const Vector own =
                hn::BitCast(d, hn::OddEven(hn::BitCast(Halves{}, hn::Set(d, b[row])),
                                           hn::BitCast(Halves{}, hn::Set(d, a[row]))));
            all =
                i == sites - 1
                    ? own
                    : hn::IfThenElse(hn::FirstN(d, std::size_t{cluster_size} * (i + 1)), own, all);
        }
        return {all};
    }

    /// Gives each lane the two coefficients of its pair. of(j) is the row of the jth neighbour.
    template <class Of>
    HX_INLINE static std::pair<Vector, Vector> merge(const Of& of, int /*part*/) {
        const Halves d;
        const auto first = hn::BitCast(d, hn::OddEven(of(1).values, of(0).values));
        const auto last = hn::BitCast(d, hn::OddEven(of(3).values, of(2).values));
        return {hn::BitCast(Tag<float>{}, hn::InterleaveLower(d, first, last)),
                hn::BitCast(Tag<float>{}, hn::InterleaveUpper(d, first, last))};
    }
};

template <>
struct TypeRow<double> {
    using P = Pack<double>;
    using Vector = P::Vector;

    P a, b;

    HX_INLINE static TypeRow of(const double* a, const double* b, const int* rows, int part) {
        const auto spread = [&](const double* column) {
            alignas(32) const double values[] = {column[rows[0]], column[rows[1]], column[rows[2]],
                                                 column[rows[3]]};
            return P(Tile<double>::rows(values, part));
        };
        return {spread(a), spread(b)};
    }

    template <class Of>
    HX_INLINE static std::pair<Vector, Vector> merge(const Of& of, int part) {
        alignas(32) static constexpr double numbers[] = {0, 1, 2, 3};
        const P j(Tile<double>::columns(numbers, part));
        const auto blend = [&](P TypeRow::* column) {
            return where(j < P(1.5), where(j < P(0.5), of(0).*column, of(1).*column),
                         where(j < P(2.5), of(2).*column, of(3).*column));
        };
        return {blend(&TypeRow::a).v[0], blend(&TypeRow::b).v[0]};
    }
};

}  // namespace hx::cpu
