// The GPU's version of `Lanes`, for kernels that give each particle one lane. Here a lane is a
// thread, and a bundle is a warp. cpp/cpu/lanes.hpp documents the interface.
#pragma once

#include "base/vector.hpp"
#include "primitives.hpp"
#include "team.hpp"

namespace hx::backend {

template <class Real>
struct Lanes {
    using T = Real;
    static constexpr int width = 1, bundle = 32;

    /// One lane's value in a bundle's scratch memory. The other lanes' values lie in `gap`, so that
    /// a warp reads consecutive words.
    struct Cell {
        Real value, gap[bundle - 1];

        HX_DEVICE operator Real() const { return value; }
        HX_DEVICE void operator=(Real x) { value = x; }
    };

    using Word = std::uint64_t;

    template <class Value>
    HX_DEVICE static Value load(const Value* from) {
        return *from;
    }
    template <class Value>
    HX_DEVICE static void store(const std::type_identity_t<Value>& value, Value* to) {
        *to = value;
    }
    HX_DEVICE static void store(const Vector3<float>& value, Vec3* to) {
        *to = vector_cast<double>(value);
    }
    template <class Value>
    HX_DEVICE static Value load_elements(const Value* from) {
        return *from;
    }
    template <class Value>
    HX_DEVICE static void store_elements(const Value& value, Value* to) {
        *to = value;
    }
    // Either the first two or the last two of a vector's doubles are aligned as a pair, so it takes
    // two accesses and not three.
    HX_DEVICE static Vec3 load_elements(const Vec3* from) {
        const bool odd = reinterpret_cast<std::uintptr_t>(from) % sizeof(double2) != 0;
        const double2 two = *reinterpret_cast<const double2*>(odd ? &from->y : &from->x);
        const double one = *(odd ? &from->x : &from->z);
        return odd ? Vec3{one, two.x, two.y} : Vec3{two.x, two.y, one};
    }
    HX_DEVICE static void store_elements(const Vec3& v, Vec3* to) {
        const bool odd = reinterpret_cast<std::uintptr_t>(to) % sizeof(double2) != 0;
        *reinterpret_cast<double2*>(odd ? &to->y : &to->x) = {odd ? v.y : v.x, odd ? v.z : v.y};
        *(odd ? &to->x : &to->z) = odd ? v.x : v.z;
    }
    HX_DEVICE static void store(const Quad<T>& a, const Quad<T>& b, Quad<Real>* to) {
        to[0] = a;
        to[1] = b;
    }
    HX_DEVICE static T low_bits(Word word, int count) {
        return static_cast<T>(static_cast<int>(word) & ((1 << count) - 1));
    }
    HX_DEVICE static T sum(T a) { return a; }
    HX_DEVICE static T largest(T a) { return a; }
    HX_DEVICE static unsigned bits(bool mask) { return mask ? 1 : 0; }
    template <class Value>
    HX_DEVICE static T generate(const Value& value) {
        return value(0);
    }
    template <class Value>
    HX_DEVICE static Value broadcast(Value value) {
        return value;
    }
    template <class At>
    HX_DEVICE static auto fetch(const At& at) {
        return *at(0);
    }
    template <class Value>
    HX_DEVICE static Value gather(const Value* table, const int* index) {
        return table[*index];
    }
    HX_DEVICE static Quad<T> gather(const Quad<Real>* table, const int* index) {
        return gpu::read_only(table + *index);
    }
    template <class Value>
    HX_DEVICE static void scatter(const std::type_identity_t<Value>& value, Value* table,
                                  const int* index) {
        table[*index] = value;
    }
    HX_DEVICE static void fetch_ahead(const void*) {}
    HX_DEVICE static void truncate(T value, int* to) { *to = static_cast<int>(value); }
    HX_DEVICE static T difference(T a, T b) {
        if constexpr (sizeof(Real) == 4) {
            return static_cast<float>(static_cast<int>(__float_as_uint(a) - __float_as_uint(b)));
        } else {
            return a - b;
        }
    }
    HX_DEVICE static T excess_square(const Quad<T>& a, const Quad<T>& b) {
        if constexpr (sizeof(Real) == 4) {
            const auto square = [](unsigned x) {
                return std::int64_t{static_cast<int>(x)} * static_cast<int>(x);
            };
            const auto apart = [&](T x, T y) {
                return square(__float_as_uint(x) - __float_as_uint(y));
            };
            return static_cast<float>(square(__float_as_uint(a.w) + __float_as_uint(b.w)) -
                                      apart(a.x, b.x) - apart(a.y, b.y) - apart(a.z, b.z));
        } else {
            const Vec3 d{a.x - b.x, a.y - b.y, a.z - b.z};
            return (a.w + b.w) * (a.w + b.w) - dot(d, d);
        }
    }
};

inline bool runs_in_turn() { return false; }

class VectorSum {
    Vec3 sum_{};

  public:
    HX_DEVICE void add(const Vec3& term, double factor = 1) { sum_ += factor * term; }
    HX_DEVICE Vec3 value() const { return sum_; }
};

template <class Real, int Width = 1, class Kernel>
void for_each_lane(int particles, const Kernel& kernel) {
    for_each(particles, kernel);
}

/// Scratch memory for a kernel call, with `row_bytes` for each row of its bundle. Here bundles run
/// concurrently, so each has an area of its own.
struct LaneScratch {
    std::byte* memory;
    std::size_t row_bytes;

    static LaneScratch in(Array<std::byte>& array, std::size_t row_bytes, int all_rows,
                          int /*most_rows*/) {
        return {array.overwrite(row_bytes * all_rows).data, row_bytes};
    }
    HX_DEVICE std::byte* at(int first_row) const { return memory + row_bytes * first_row; }
};

}  // namespace hx::backend
