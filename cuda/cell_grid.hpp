// Sorts sites into tubes along x that are one reach wide, finely divided along their length. A
// search visits nine tubes, and in each just the stretch that its sphere cuts. Each size class has
// a grid of its own.
#pragma once

#include "base/pair_list.hpp"

namespace hx::gpu {

/// Relative to the lowest corner of the sites.
struct alignas(16) SearchPoint {
    Vector3<float> r;
    int type;
};

/// Where a system is mostly empty, distant tubes share storage, so the grid never has many more
/// cells than sites.
struct Cells {
    float width, inverse_width, inverse_length;  // of a cell
    Int3 spanned, stored;                        // x is never folded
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

class CellGrid {
  public:
    /// Returns the reaches, widened by the rounding of the search points.
    SearchRadii build(const Sites& sites, const Reach& reach);

    Array<Cells> cells;     // by size class
    Array<int> size_class;  // by type
    Array<int> first_slot;  // by cell, with one more at the end
    Array<Site> sites_by_slot;
    Array<SearchPoint> points;  // by slot
    Array<int> slot_of;         // by owned particle

  private:
    Array<std::uint32_t> keys_;
    Array<int> order_;
};

}  // namespace hx::gpu
