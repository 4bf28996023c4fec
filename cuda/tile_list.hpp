// The list for dense systems. Eight nearby particles form a cluster, which one warp serves, and
// each pair is listed once (after Páll and Hess, Comput. Phys. Commun. 184, 2641). An entry is one
// site with a mask of the cluster's members, so a warp takes a tile of 8 x 32 pairs at a time.
#pragma once

#include "base/force_output.hpp"
#include "cell_grid.hpp"

namespace hx::gpu {

/// Sums of forces by slot, in which the order of the terms does not matter. A term is scaled and
/// rounded to an integer. The rare large ones are multiples of 2^29, and a double sums them
/// exactly.
struct ForceSums {
    long long* low;
    double* high;
    int slots;
    Symmetric<float>* virial;  // by cluster

    HX_DEVICE void add(int slot, Vector3<float> scaled) const {
        HX_UNROLL for (int axis = 0; axis < 3; ++axis) {
            const int at = axis * slots + slot;
            if (fabsf(scaled[axis]) < 0x1p52F) {
                atomicAdd(reinterpret_cast<unsigned long long*>(low + at), llrintf(scaled[axis]));
            } else {
                atomicAdd(high + at, scaled[axis]);
            }
        }
    }
};

/// The list as kernels see it.
struct Tiles {
    static constexpr int members = 8, block = 128;
    /// An entry has the slot above the mask.
    static constexpr int most_slots = 1 << (32 - members);

    int clusters, room;  // for the entries of one
    const int* member;   // the slots of each cluster's; the last may repeat one, in no mask
    int* length;
    std::uint32_t* entries;

    HX_DEVICE static int cluster() {
        return static_cast<int>(blockIdx.x * (block / 32) + threadIdx.x / 32);
    }
    HX_DEVICE static int lane() { return static_cast<int>(threadIdx.x % 32); }
    HX_DEVICE std::uint32_t* row(int c) const { return entries + std::ptrdiff_t{c} * room; }
    int blocks() const { return (clusters - 1) / (block / 32) + 1; }
};

class TileList {
  public:
    /// Whether rows would be so long that tiles, with their idle lanes and atomics, cost less.
    static bool suits(const CellGrid& grid, const Sites& sites, const Reach& reach);

    /// `squared_reach` runs over the pairs of types, or is null if all are alike.
    void search(const CellGrid& grid, const Sites& sites, const SearchRadii& radii,
                const float* squared_reach, const Exclusions& exclusions);

    /// Returns entries that hold every listed pair that is now within `cutoff`. They are cut to
    /// that plus a margin, and again once any site has moved by half of it. The device decides
    /// when.
    Tiles pruned(const ForcePoint<float>* points, double quantum, double cutoff, double buffer);

    ForceSums sums() {
        return {low_.span().data, high_.span().data, static_cast<int>(target_.size()),
                virial_.span().data};
    }
    /// By slot: where the reaction on its site is summed, or -1 for a ghost.
    const int* targets() const { return target_.span().data; }
    /// Gives the particles their sums times `unit`, and clears those.
    void hand_over(Span<const Site> sites, double unit, const ForceOutput& out);

    // Public because nvcc allows no kernels in private functions.
    void form_clusters(const CellGrid& grid, int owned);

  private:
    Tiles view(Array<int>& length, Array<std::uint32_t>& entries) const;

    int room_ = 0;
    Array<std::uint32_t> keys_, searched_, pruned_;
    Array<int> order_, rank_;  // the owned particles cluster by cluster, and each one's place there
    Array<int> member_, target_, searched_length_, pruned_length_;
    Array<int> longest_,
        stale_;  // one number each; the second is that of the last call that pruned
    Array<CoordinateGrid::Point> reference_;  // by slot: where the sites were at the last pruning
    Array<long long> low_;
    Array<double> high_;
    Array<Symmetric<float>> virial_;
    int prunings_ = 0;  // the calls of `pruned` since the search
};

}  // namespace hx::gpu
