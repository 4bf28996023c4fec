// The GPU's neighbour list: a full row for each owned particle, of slots in the cell grid.
#pragma once

#include "cell_grid.hpp"

namespace hx::gpu {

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

/// The list as kernels see it. `home` gives the slot of each owned particle, and `slots` holds the
/// rows of neighbours.
struct Rows {
    /// Rows are allocated in granules of this many entries, so that each starts on a 32-byte memory
    /// sector.
    static constexpr int granule = 8;

    int count;
    const Site* sites;  // by slot
    const int *home, *first_granule;
    int *length, *slots;

    HX_DEVICE int* row(int i) const { return slots + std::ptrdiff_t{first_granule[i]} * granule; }
};

class RowList final : public PairList {
  public:
    using PairList::PairList;

    void build(const Sites& sites, const Reach& reach, const Exclusions& exclusions) override;
    void refresh(const Sites& sites) override;
    Span<const Site> slots() const override { return grid_.sites_by_slot.span(); }
    void count_neighbors(Span<int> count) const override;
    void write_neighbors(const BundledRows& rows) const override;
    Layout layout() const override;

    Rows rows() const;
    double quantum() const { return coordinates_.quantum(); }
    template <class Real>
    const ForcePoint<Real>* points() const {
        return static_cast<const ForcePoint<Real>*>(points_.data());
    }

  private:
    /// Fills the rows, and returns whether all fitted. If not, it has raised the room for the types
    /// that overflowed, and must be called again.
    bool search(const Sites& sites, const SearchRadii& radii, const Exclusions& exclusions);

    CellGrid grid_;
    Array<int> first_granule_, length_, slots_;
    std::vector<int> granules_;  // the room in a row, in granules, by type
    Array<int> device_granules_;
    Array<float> squared_reach_;
    std::vector<float> squared_uploaded_;
    bool fitted_ = false;
    double reach_ = 0;
    CoordinateGrid coordinates_;
    RawArray points_{precision() == Precision::mixed ? sizeof(ForcePoint<float>)
                                                     : sizeof(ForcePoint<double>)};
};

}  // namespace hx::gpu
