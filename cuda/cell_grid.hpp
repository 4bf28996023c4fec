// The GPU's cell list. Space is divided into tubes along x, about one reach (cutoff plus buffer)
// wide, and each tube into short cells. With a single reach a search visits nine tubes, and in each
// only the cells that its sphere cuts. Each size class has a grid of its own.
#pragma once

#include "base/pair_list.hpp"

namespace hx::gpu {

/// A site as the search reads it, relative to the lowest corner of the sites' bounding box.
struct alignas(16) SearchPoint {
    Vector3<float> r;
    int type;
};

/// A site as the pair loop of each precision reads it.
template <class Real>
struct ForcePoint;
template <>
struct alignas(16) ForcePoint<float> {
    CoordinateGrid::Point r;
    int type;
};
template <>
struct alignas(16) ForcePoint<double> {
    Vec3 r;
    int type;
};

/// The grid of one size class. Where a system is mostly empty, tube indices wrap around so that
/// distant tubes share storage, and the grid never has many more cells than sites.
struct Cells {
    float width, inverse_width, inverse_length;  // of a cell
    Int3 spanned, stored;                        // tubes wrap modulo `stored` along y and z
    int first;
    float reach[Reach::most_classes];  // from each size class to this one

    HX_INLINE int along(float x) const {
        const int cell = static_cast<int>(x * inverse_length);
        return cell < 0 ? 0 : cell < stored.x ? cell : stored.x - 1;
    }
    /// The first cell of a tube.
    HX_INLINE int tube(int y, int z) const {
        return first + (z % stored.z * stored.y + y % stored.y) * stored.x;
    }
};

/// Holds the sites sorted by cell. A site's index in that order is its slot.
class CellGrid {
  public:
    /// Returns the reaches, widened by the rounding of the search points.
    SearchRadii build(const Sites& sites, const Reach& reach);

    Vec3 extent{};
    Cells first_cells{};    // the host's copy
    Array<Cells> cells;     // by size class
    Array<int> size_class;  // by type
    Array<int> first_slot;  // by cell, with one more at the end
    Array<Site> sites_by_slot;
    Array<SearchPoint> points;  // by slot
    Array<int> slot_of;         // by owned particle

  private:
    Array<std::uint32_t> keys_;
    Array<int> order_;
    std::vector<int> classes_uploaded_;
};

}  // namespace hx::gpu
