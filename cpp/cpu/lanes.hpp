// The CPU's version of `Lanes`, for kernels that give each particle one SIMD lane. One call of such
// a kernel serves a whole register of particles. cuda/lanes.hpp has the same interface.
#pragma once

#include "base/array.hpp"
#include "base/vector.hpp"
#include "cpu/simd_math.hpp"
#include "cpu/threads.hpp"

#ifdef _OPENMP
#include <omp.h>
#endif

namespace hx::backend {

template <class Real>
struct Lanes {
    using T = cpu::Pack<Real>;
    /// A T in a bundle's scratch memory.
    using Cell = T;
    /// `width` particles go through one kernel call, and `bundle` particles have their rows
    /// interleaved (see BundledRows).
    static constexpr int width = cpu::lanes<Real>, bundle = width;

    HX_INLINE static T load(const Real* from) { return T(cpu::hn::LoadU(D{}, from)); }
    HX_INLINE static void store(T value, Real* to) { cpu::hn::StoreU(value.v[0], D{}, to); }

    // These convert between the lanes and memory of the other precision.

    using Other = std::conditional_t<sizeof(Real) == 4, double, float>;
    HX_INLINE static T load(const Other* from)
        requires(sizeof(Real) == 8)
    {
        return T(cpu::hn::PromoteTo(D{}, cpu::hn::LoadU(cpu::hn::Rebind<float, D>{}, from)));
    }
    HX_INLINE static void store(T value, Other* to) {
        if constexpr (sizeof(Real) == 8) {
            const cpu::hn::Rebind<float, D> d;
            cpu::hn::StoreU(cpu::hn::DemoteTo(d, value.v[0]), d, to);
        } else {
            HX_UNROLL for (int k = 0; k < 2; ++k)
                Lanes<Other>::store(widened(value, k), to + k * width / 2);
        }
    }
    HX_INLINE static void store(const Vector3<T>& a, Vector3<Other>* to)
        requires(sizeof(Real) == 4)
    {
        HX_UNROLL for (int k = 0; k < 2; ++k) Lanes<Other>::store(
            Vector3<cpu::Pack<double>>{widened(a.x, k), widened(a.y, k), widened(a.z, k)},
            to + k * width / 2);
    }

    HX_INLINE static Vector3<T> load(const Vector3<Real>* from) {
        Vector3<T> a;
        cpu::hn::LoadInterleaved3(D{}, &from->x, a.x.v[0], a.y.v[0], a.z.v[0]);
        return a;
    }
    HX_INLINE static void store(const Vector3<T>& a, Vector3<Real>* to) {
        cpu::hn::StoreInterleaved3(a.x.v[0], a.y.v[0], a.z.v[0], D{}, &to->x);
    }
    HX_INLINE static QuaternionOf<T> load(const QuaternionOf<Real>* from) {
        QuaternionOf<T> q;
        cpu::hn::LoadInterleaved4(D{}, &from->s, q.s.v[0], q.v.x.v[0], q.v.y.v[0], q.v.z.v[0]);
        return q;
    }
    HX_INLINE static void store(const QuaternionOf<T>& q, QuaternionOf<Real>* to) {
        cpu::hn::StoreInterleaved4(q.s.v[0], q.v.x.v[0], q.v.y.v[0], q.v.z.v[0], D{}, &to->s);
    }
    HX_INLINE static void store(const Quad<T>& q, Quad<Real>* to) {
        deposit(q, [=](int lane) { return to + lane; });
    }
    /// Stores each lane's two Quads side by side.
    HX_INLINE static void store(const Quad<T>& a, const Quad<T>& b, Quad<Real>* to) {
        deposit(a, [=](std::ptrdiff_t lane) { return to + 2 * lane; });
        deposit(b, [=](std::ptrdiff_t lane) { return to + 2 * lane + 1; });
    }

    /// As `load` and `store`, for the elements of an Array.
    HX_INLINE static auto load_elements(const auto* from) { return load(from); }
    HX_INLINE static void store_elements(const auto& lanes, auto* to) { store(lanes, to); }

    /// Whole numbers as wide as a T.
    using Word = cpu::Pack<hwy::MakeUnsigned<Real>>;

    HX_INLINE static Word load(const std::uint32_t* from) {
        const cpu::hn::Rebind<std::uint32_t, D> d;
        return Word(cpu::hn::PromoteTo(cpu::hn::RebindToUnsigned<D>{}, cpu::hn::LoadU(d, from)));
    }
    HX_INLINE static Word gather(const std::uint32_t* table, const int* index) {
        hwy::MakeUnsigned<Real> words[width];
        HX_UNROLL for (int lane = 0; lane < width; ++lane) words[lane] = table[index[lane]];
        return Word(cpu::hn::LoadU(cpu::hn::RebindToUnsigned<D>{}, words));
    }
    /// Converts the lowest `count` bits of each word to floating point. They are placed in a
    /// mantissa, because AVX2 cannot convert 64-bit integers.
    HX_INLINE static T low_bits(Word word, int count) {
        const T power(1 / std::numeric_limits<Real>::epsilon());
        const auto field = cpu::hn::And(word.v[0], Word((1U << count) - 1).v[0]);
        return T(cpu::hn::Or(cpu::hn::BitCast(D{}, field), power.v[0])) - power;
    }

    HX_INLINE static Real sum(T a) { return cpu::hn::GetLane(cpu::hn::SumOfLanes(D{}, a.v[0])); }
    HX_INLINE static Real largest(T a) {
        return cpu::hn::GetLane(cpu::hn::MaxOfLanes(D{}, a.v[0]));
    }

    /// A bit for each lane.
    HX_INLINE static unsigned bits(typename T::Mask mask) { return cpu::bits_of<Real>(mask.m[0]); }

    /// Writes `first` plus the number of each lane whose bit is set, and returns their count. It
    /// may write a whole register.
    HX_INLINE static int list_lanes(unsigned bits, int first, int* to) {
        const cpu::hn::Rebind<int, D> d;
        cpu::hn::StoreU(cpu::Tile<Real>::narrow_lanes_of(bits) + cpu::hn::Set(d, first), d, to);
        return std::popcount(bits);
    }

    HX_INLINE static T broadcast(Real x) { return T(x); }
    HX_INLINE static Vector3<T> broadcast(Vector3<Real> a) { return {T(a.x), T(a.y), T(a.z)}; }

    /// Each lane takes value(lane).
    template <class Value>
    HX_INLINE static T generate(const Value& value) {
        Real values[width];
        HX_UNROLL for (int lane = 0; lane < width; ++lane) values[lane] = value(lane);
        return T(cpu::hn::LoadU(D{}, values));
    }
    HX_INLINE static T gather(const Real* table, const int* index) {
        return generate([&](int lane) { return table[index[lane]]; });
    }

    HX_INLINE static Quad<T> load(const Quad<Real>* from) {
        return transposed([=](int lane) { return &from[lane].x; });
    }

    /// Each lane takes the Quad, quaternion or vector that at(lane) points to. A vector must be in
    /// an Array, since a fourth number is read. Loading and transposing those is faster than a
    /// gather instruction for each number.
    template <class At>
    HX_INLINE static auto fetch(const At& at) {
        using Value = std::remove_cvref_t<decltype(*at(0))>;
        const Quad<T> q =
            transposed([&](int lane) { return reinterpret_cast<const Real*>(at(lane)); });
        if constexpr (std::is_same_v<Value, Quad<Real>>) {
            return q;
        } else if constexpr (std::is_same_v<Value, QuaternionOf<Real>>) {
            return QuaternionOf<T>{q.x, {q.y, q.z, q.w}};
        } else {
            static_assert(std::is_same_v<Value, Vector3<Real>>);
            return Vector3<T>{q.x, q.y, q.z};
        }
    }
    template <class Value>
        requires std::is_class_v<Value>
    HX_INLINE static auto gather(const Value* table, const int* index) {
        return fetch([=](int lane) { return table + static_cast<std::size_t>(index[lane]); });
    }

    /// Each lane takes the four numbers from address(lane) on.
    template <class Address>
    HX_INLINE static Quad<T> transposed(const Address& address) {
        namespace hn = cpu::hn;
        const D d;
        const auto rows = [&](int lane, int part) { return blocks<D>(address, lane, part); };
        if constexpr (sizeof(Real) == 4) {
            const auto a = rows(0, 0), b = rows(1, 0), c = rows(2, 0), e = rows(3, 0);
            const auto xy0 = hn::InterleaveLower(d, a, c), zw0 = hn::InterleaveUpper(d, a, c);
            const auto xy1 = hn::InterleaveLower(d, b, e), zw1 = hn::InterleaveUpper(d, b, e);
            return {T(hn::InterleaveLower(d, xy0, xy1)), T(hn::InterleaveUpper(d, xy0, xy1)),
                    T(hn::InterleaveLower(d, zw0, zw1)), T(hn::InterleaveUpper(d, zw0, zw1))};
        } else {
            const auto xy0 = rows(0, 0), xy1 = rows(1, 0), zw0 = rows(0, 2), zw1 = rows(1, 2);
            return {T(hn::InterleaveLower(d, xy0, xy1)), T(hn::InterleaveUpper(d, xy0, xy1)),
                    T(hn::InterleaveLower(d, zw0, zw1)), T(hn::InterleaveUpper(d, zw0, zw1))};
        }
    }

    /// The reverse of `fetch`: stores the first numbers of each lane's Quad, as many as fit.
    template <class At>
    HX_INLINE static void deposit(const Quad<T>& q, const At& at) {
        namespace hn = cpu::hn;
        const D d;
        const auto xy0 = hn::InterleaveLower(d, q.x.v[0], q.y.v[0]),
                   xy1 = hn::InterleaveUpper(d, q.x.v[0], q.y.v[0]),
                   zw0 = hn::InterleaveLower(d, q.z.v[0], q.w.v[0]),
                   zw1 = hn::InterleaveUpper(d, q.z.v[0], q.w.v[0]);
        if constexpr (sizeof(Real) == 4) {
            const cpu::Tag<double> twos;
            const auto put = [&](auto xy, auto zw, int lane) {
                const auto a = hn::BitCast(twos, xy), b = hn::BitCast(twos, zw);
                put_blocks<0>(D{}, hn::BitCast(d, hn::InterleaveLower(twos, a, b)), at, lane);
                put_blocks<0>(D{}, hn::BitCast(d, hn::InterleaveUpper(twos, a, b)), at, lane + 1);
            };
            put(xy0, zw0, 0);
            put(xy1, zw1, 2);
        } else {
            put_blocks<0>(d, xy0, at, 0);
            put_blocks<2>(d, zw0, at, 0);
            put_blocks<0>(d, xy1, at, 1);
            put_blocks<2>(d, zw1, at, 1);
        }
    }
    template <class Value>
    HX_INLINE static void scatter(const Quad<T>& q, Value* table, const int* index) {
        Value* to[width];  // found first, since a load may wait to learn where earlier stores go
        HX_UNROLL for (int lane = 0; lane < width; ++lane) to[lane] = table + index[lane];
        deposit(q, [&](int lane) { return to[lane]; });
    }
    HX_INLINE static void scatter(const Vector3<T>& a, Vector3<Real>* table, const int* index) {
        scatter(Quad<T>{a.x, a.y, a.z, a.z}, table, index);
    }
    HX_INLINE static void scatter(const QuaternionOf<T>& q, QuaternionOf<Real>* table,
                                  const int* index) {
        scatter(Quad<T>{q.s, q.v.x, q.v.y, q.v.z}, table, index);
    }
    HX_INLINE static void scatter(T a, Real* table, const int* index) {
        Real values[width];
        store(a, values);
        HX_UNROLL for (int lane = 0; lane < width; ++lane) table[index[lane]] = values[lane];
    }

    /// Asks the cache for what a loop that has come this far in an array will need shortly.
    HX_INLINE static void fetch_ahead(const void* here) {
        __builtin_prefetch(static_cast<const char*>(here) + 1024);
    }

    HX_INLINE static void add(Real factor, const Quad<Real>& term, Quad<Real>& sum) {
        namespace hn = cpu::hn;
        const hn::CappedTag<Real, 4> d;
        for (std::size_t k = 0; k < 4; k += hn::MaxLanes(d)) {
            hn::StoreU(hn::LoadU(d, &sum.x + k) + hn::Set(d, factor) * hn::LoadU(d, &term.x + k), d,
                       &sum.x + k);
        }
    }

    /// Rounds towards zero, to integers.
    HX_INLINE static void truncate(T value, int* to) {
        const cpu::hn::Rebind<int, D> integers;
        if constexpr (sizeof(Real) == 4) {
            cpu::hn::StoreU(cpu::hn::ConvertTo(integers, value.v[0]), integers, to);
        } else {
            cpu::hn::StoreU(cpu::hn::DemoteTo(integers, value.v[0]), integers, to);
        }
    }

    /// Subtracts two coordinates. In mixed precision the bits of each float are really an integer
    /// on a CoordinateGrid, and the result is in multiples of its quantum.
    HX_INLINE static T difference(T a, T b) {
        if constexpr (sizeof(Real) == 4) {
            const cpu::Tag<int> d;
            return T(cpu::hn::ConvertTo(
                D{}, cpu::hn::Sub(cpu::hn::BitCast(d, a.v[0]), cpu::hn::BitCast(d, b.v[0]))));
        } else {
            return a - b;
        }
    }

    /// (a.w + b.w)^2 less the squared distance between two points, all as `difference` takes them.
    /// The two may nearly cancel, so floats are found from the integers in double.
    HX_INLINE static T excess_square(const Quad<T>& a, const Quad<T>& b) {
        if constexpr (sizeof(Real) == 4) {
            namespace hn = cpu::hn;
            const cpu::Tag<int> d;
            const auto whole = [&](T x) { return hn::BitCast(d, x.v[0]); };
            const auto square = [&](auto integers) {
                cpu::Pack<double, 2> x;
                x.v[0] = hn::PromoteTo(cpu::Tag<double>{}, hn::LowerHalf(integers));
                x.v[1] = hn::PromoteTo(cpu::Tag<double>{},
                                       hn::UpperHalf(hn::Half<cpu::Tag<int>>{}, integers));
                return x * x;
            };
            const auto excess = square(whole(a.w) + whole(b.w)) - square(whole(a.x) - whole(b.x)) -
                                square(whole(a.y) - whole(b.y)) - square(whole(a.z) - whole(b.z));
            const hn::Half<D> half;
            return T(
                hn::Combine(D{}, hn::DemoteTo(half, excess.v[1]), hn::DemoteTo(half, excess.v[0])));
        } else {
            const Vector3<T> d{a.x - b.x, a.y - b.y, a.z - b.z};
            return (a.w + b.w) * (a.w + b.w) - dot(d, d);
        }
    }

  private:
    using D = cpu::Tag<Real>;

    /// The first or second half of a register of floats.
    HX_INLINE static cpu::Pack<double> widened(T a, int half) {
        const cpu::hn::Half<D> d;
        return cpu::Pack<double>(
            cpu::hn::PromoteTo(cpu::Tag<double>{}, half == 0 ? cpu::hn::LowerHalf(d, a.v[0])
                                                             : cpu::hn::UpperHalf(d, a.v[0])));
    }

    /// The reverse of `blocks`.
    template <int First, class Part, class At>
    HX_INLINE static void put_blocks(Part d, cpu::hn::Vec<Part> words, const At& at, int lane) {
        constexpr int count = cpu::hn::MaxLanes(Part{});
        if constexpr (count * sizeof(Real) == 16) {
            Real* to = reinterpret_cast<Real*>(at(lane)) + First;
            if constexpr (sizeof(*at(0)) >= (First + count) * sizeof(Real)) {
                cpu::hn::StoreU(words, d, to);
            } else {
                static_assert(count == 2, "only vectors of doubles are shorter than a Quad");
                *to = cpu::hn::GetLane(words);
            }
        } else {
            const cpu::hn::Half<Part> half;
            put_blocks<First>(half, cpu::hn::LowerHalf(half, words), at, lane);
            put_blocks<First>(half, cpu::hn::UpperHalf(half, words), at, lane + count / 2);
        }
    }

    /// Fills each 128-bit block from the numbers of the block's first lane, from its word `part`
    /// on.
    template <class Part, class Address>
    HX_INLINE static auto blocks(const Address& address, int lane, int part) {
        constexpr int count = cpu::hn::MaxLanes(Part{});
        if constexpr (count * sizeof(Real) == 16) {
            return cpu::hn::LoadU(Part{}, address(lane) + part);
        } else {
            using Half = cpu::hn::Half<Part>;
            return cpu::hn::Combine(Part{}, blocks<Half>(address, lane + count / 2, part),
                                    blocks<Half>(address, lane, part));
        }
    }
};

/// Whether the calls of a kernel follow one another, so that several may add to one element.
inline bool runs_in_turn() { return cpu::threads() == 1; }

using FourDoubles
    [[gnu::vector_size(4 * sizeof(double)), gnu::aligned(sizeof(double)), gnu::may_alias]] = double;

/// A vector that is in an Array, with whatever follows it as a fourth number.
HX_INLINE const FourDoubles& as_four(const Vec3& v) {
    return *reinterpret_cast<const FourDoubles*>(&v);
}

/// Sums vectors that are in Arrays, with one instruction for all components.
class VectorSum {
    FourDoubles sum_{};

  public:
    HX_INLINE void add(const Vec3& term, double factor = 1) { sum_ += factor * as_four(term); }
    HX_INLINE Vec3 value() const { return {sum_[0], sum_[1], sum_[2]}; }
};

/// Calls kernel(first) for each run of `Width` particles, which is at most 16.
template <class Real, int Width = Lanes<Real>::width, class Kernel>
void for_each_lane(int particles, const Kernel& kernel) {
    cpu::for_even_parts(particles, 128, [&](int begin, int end) __attribute__((flatten)) {
        const Kernel local = kernel;
        for (int first = begin; first < end; first += Width) local(first);
    });
}

/// Scratch memory for a kernel call, with `row_bytes` for each row of its bundle. Here all calls of
/// a thread reuse one area, which is sized for the deepest bundle.
struct LaneScratch {
    std::byte* memory;
    std::size_t bytes_per_thread;

    static LaneScratch in(Array<std::byte>& array, std::size_t row_bytes, int /*all_rows*/,
                          int most_rows) {
        const std::size_t bytes = (row_bytes * most_rows + 63) / 64 * 64;
        return {array.overwrite(bytes * cpu::threads()).data, bytes};
    }
    std::byte* at(int /*first_row*/) const {
#ifdef _OPENMP
        return memory + bytes_per_thread * omp_get_thread_num();
#else
        return memory;
#endif
    }
};

}  // namespace hx::backend
