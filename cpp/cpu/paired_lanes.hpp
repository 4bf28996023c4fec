// Lanes that span two registers. A kernel that is one long chain of dependent operations keeps a
// processor waiting; with two chains side by side, it has something else to do meanwhile.
#pragma once

#include "cpu/lanes.hpp"

namespace hx::backend {

/// The interface is part of that of Lanes.
template <class Real>
struct PairedLanes {
    using One = Lanes<Real>;
    using T = cpu::Pack<Real, 2>;
    static constexpr int width = 2 * One::width;

    // These put two registers' worth together, and take the kth out again.

    HX_INLINE static T join(typename One::T a, typename One::T b) {
        T both(a.v[0]);
        both.v[1] = b.v[0];
        return both;
    }
    template <class P>
    HX_INLINE static Vector3<T> join(const Vector3<P>& a, const Vector3<P>& b) {
        return {join(a.x, b.x), join(a.y, b.y), join(a.z, b.z)};
    }
    template <class P>
    HX_INLINE static Quad<T> join(const Quad<P>& a, const Quad<P>& b) {
        return {join(a.x, b.x), join(a.y, b.y), join(a.z, b.z), join(a.w, b.w)};
    }
    HX_INLINE static typename One::T half(T a, int k) { return a[k]; }
    HX_INLINE static Vector3<typename One::T> half(const Vector3<T>& a, int k) {
        return {a.x[k], a.y[k], a.z[k]};
    }

    /// Register k takes of(k).
    template <class Of>
    HX_INLINE static auto by_register(const Of& of) {
        return join(of(0), of(1));
    }

    template <class Value>
    HX_INLINE static auto load(const Value* from) {
        return join(One::load(from), One::load(from + One::width));
    }
    template <class Lanewise, class Value>
    HX_INLINE static void store(const Lanewise& a, Value* to) {
        One::store(half(a, 0), to);
        One::store(half(a, 1), to + One::width);
    }
    template <class Value>
    HX_INLINE static auto gather(const Value* table, const int* index) {
        return join(One::gather(table, index), One::gather(table, index + One::width));
    }
    template <class Lanewise, class Value>
    HX_INLINE static void scatter(const Lanewise& a, Value* table, const int* index) {
        One::scatter(half(a, 0), table, index);
        One::scatter(half(a, 1), table, index + One::width);
    }
    template <class At>
    HX_INLINE static auto fetch(const At& at) {
        return join(One::fetch(at), One::fetch([&](int lane) { return at(lane + One::width); }));
    }
    template <class Value>
    HX_INLINE static T generate(const Value& value) {
        return join(One::generate(value),
                    One::generate([&](int lane) { return value(lane + One::width); }));
    }
    HX_INLINE static void truncate(T value, int* to) {
        One::truncate(value[0], to);
        One::truncate(value[1], to + One::width);
    }
    HX_INLINE static unsigned bits(typename T::Mask mask) {
        return cpu::bits_of<Real>(mask.m[0]) | cpu::bits_of<Real>(mask.m[1]) << One::width;
    }
};

}  // namespace hx::backend
