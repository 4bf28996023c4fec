// The GPU's neighbour list: a full row for each owned particle, of slots in the cell grid. A dense
// system has tiles too, and each of the two is then searched only if a kernel asks for it.
#pragma once

#include <optional>

#include "tile_list.hpp"

namespace hx::gpu {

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
    int most_neighbors() const override;
    Layout layout() const override;

    Rows rows() const;
    /// Whether `tiles` may be asked for.
    bool dense() const { return dense_; }
    TileList& tiles() const;
    Tiles pruned_tiles() const {
        tiles_served_ = true;
        return tiles().pruned(points<float>(), quantum(), cutoff_, buffer_);
    }
    double quantum() const { return CoordinateGrid(reach_).quantum(); }
    template <class Real>
    const ForcePoint<Real>* points() const {
        return static_cast<const ForcePoint<Real>*>(packed_points());
    }
    /// Brings the points up to date. Many-body forces have their own, and never ask.
    const void* packed_points() const;

    mutable Array<std::byte> scratch;  // for a pair loop

  private:
    /// Fills the rows, and returns whether all fitted. If not, it has raised the room for the types
    /// that overflowed, and must be called again.
    bool search() const;
    Rows view() const;
    const float* squared_reach() const {
        return squared_uploaded_.empty() ? nullptr : squared_reach_.span().data;
    }

    CellGrid grid_;
    Sites sites_{}, moved_{};  // what the last build and the last refresh were given
    Exclusions exclusions_;
    std::optional<SearchRadii> radii_;
    Array<float> squared_reach_;
    std::vector<float> squared_uploaded_;
    double cutoff_ = 0, buffer_ = 0;
    bool dense_ = false;

    mutable Array<int> first_granule_, length_, slots_;
    mutable std::vector<int> granules_;  // the room in a row, in granules, by type
    mutable Array<int> device_granules_;
    mutable bool fitted_ = false, has_rows_ = false, has_tiles_ = false, tiles_served_ = false,
                 packed_ = false;
    mutable TileList tiles_;
    double reach_ = 0;
    mutable RawArray points_{precision() == Precision::mixed ? sizeof(ForcePoint<float>)
                                                             : sizeof(ForcePoint<double>)};
};

}  // namespace hx::gpu
