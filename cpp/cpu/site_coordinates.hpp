// The sites' positions in the list's order, laid out as each pair loop reads them.
#pragma once

#include "cpu/cluster_grid.hpp"

namespace hx::cpu {

/// The tile loop's form of a type. The lower 16 bits are the type, and the next are four times
/// that, which saves a shift when it indexes a table.
struct PackedType {
    static constexpr int mask = 0xFFFF;

    static int of(int type) { return type * (1 + (4 << 16)); }
    HX_INLINE static int unpacked(std::int64_t packed) { return static_cast<int>(packed & mask); }
    template <class T, class Index>
    HX_INLINE static const T& element(const T* table, const Index& packed) {
        std::uint16_t times_four = 0;
        std::memcpy(&times_four, reinterpret_cast<const char*>(&packed) + 2, sizeof times_four);
        return *reinterpret_cast<const T*>(reinterpret_cast<const char*>(table) +
                                           times_four * (sizeof(T) / 4));
    }
};

/// A cluster as the tile loop of each precision reads it.
template <class Real>
struct ForceCluster;
template <>
struct ForceCluster<float> : Cluster<std::uint32_t, std::int32_t> {};
template <>
struct ForceCluster<double> : Cluster<double, std::int64_t> {};

/// One part of a tile's separations along one axis, in multiples of the list's unit. For floats,
/// the difference is an integer modulo 2^32 (see CoordinateGrid).
template <class Real, class Coordinate>
HX_INLINE hn::Vec<Tag<Real>> separation(hn::Vec<Tag<Coordinate>> from, const Coordinate* to,
                                        int part) {
    const auto exact = hn::Sub(from, Tile<Coordinate>::columns(to, part));
    if constexpr (std::is_same_v<Real, float>) {
        return hn::ConvertTo(Tag<float>{}, hn::BitCast(Tag<std::int32_t>{}, exact));
    } else {
        return exact;
    }
}

/// Each layout is filled when a loop first asks for it, since most runs need only one, or none.
/// Asking is not safe from within a parallel task.
class SiteCoordinates {
  public:
    /// Takes note of the sites after a build (`fresh`), or of their new positions.
    void follow(const Sites& sites, Span<const Site> slots, double reach, bool fresh);

    const Sites& sites() const { return sites_; }
    double quantum() const { return grid_.quantum(); }

    /// Only the clusters that are `used` are filled. Those must stay the same until the next build.
    template <class Real>
    const ForceCluster<Real>* clusters(std::span<const int> used);

    /// By slot: x, y, z and minus the type. A Coordinate is a double, or an integer on the grid.
    template <class Coordinate>
    const Quad<Coordinate>* points(std::span<const int> used);

  private:
    Sites sites_{};
    Span<const Site> slots_;
    CoordinateGrid grid_;
    Array<std::byte> clusters_, points_;
    bool has_clusters_ = false, has_points_ = false;
    const int* types_in_clusters_ = nullptr;  // the array that they were copied from
};

}  // namespace hx::cpu
