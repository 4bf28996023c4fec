// The grid of domains, in fractions of the box.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "base/box.hpp"

namespace hx {

/// The 27 steps to a neighbouring domain, numbered so that opposite ones add up to 26.
namespace direction {
inline constexpr int count = 27, here = 13;
HX_INLINE constexpr int of(int x, int y, int z) { return here + 9 * x + 3 * y + z; }
HX_INLINE Int3 step(int d) { return {d / 9 - 1, d / 3 % 3 - 1, d % 3 - 1}; }
HX_INLINE constexpr int opposite(int d) { return count - 1 - d; }
}  // namespace direction

/// Planes, the cuts, divide the box along each axis into a grid of domains, one for each rank. This
/// holds the grid and this rank's place in it.
class Decomposition {
  public:
    using Counts = std::array<int, 3>;
    /// For each axis, the fractions of the box at which its domains begin, followed by 1.
    using Cuts = std::array<std::vector<double>, 3>;

    /// The grid with the least interface area among those with the counts asked for, where 0
    /// leaves a count free and no domain is narrower than `least_width`.
    static std::optional<Counts> best_grid(const Box& box, int ranks, Counts fixed = {},
                                           double least_width = 0);

    /// `rank_of_cell` lists the ranks with z running fastest. By default they are in order. A rank
    /// that is not among them has no domain and no neighbours.
    Decomposition(Cuts cuts, int rank, std::vector<int> rank_of_cell = {});

    /// Moves the cuts. The number of domains along each axis must stay the same.
    void set_cuts(Cuts cuts) { cuts_ = std::move(cuts); }

    const Cuts& cuts() const { return cuts_; }
    int count(int axis) const { return static_cast<int>(cuts_[axis].size()) - 1; }
    int ranks() const { return count(0) * count(1) * count(2); }
    /// 1 for each axis with several domains, otherwise 0.
    Int3 split() const {
        return {count(0) > 1 ? 1 : 0, count(1) > 1 ? 1 : 0, count(2) > 1 ? 1 : 0};
    }

    Vec3 low() const { return {cuts_[0][cell_.x], cuts_[1][cell_.y], cuts_[2][cell_.z]}; }
    Vec3 high() const {
        return {cuts_[0][cell_.x + 1], cuts_[1][cell_.y + 1], cuts_[2][cell_.z + 1]};
    }

    /// Whether there is a neighbour that way: only split axes have them.
    bool leads_somewhere(int direction) const;
    int neighbor(int direction) const;
    /// The periodic shift, in box edges, that a particle gets when it is sent downwards (element 0)
    /// or upwards (element 1) along each axis. It is 0 except across a face of the box.
    std::array<Int3, 2> face_shifts() const;

    int owner(Vec3 fraction) const;

    /// The least width of a domain across a split axis.
    double narrowest(const Box& box) const;

    /// Throws, with advice, unless every domain is as wide as the ghost layer.
    void require_width(const Box& box, double ghost_width) const;

  private:
    int rank_of(Int3 cell) const {
        return rank_of_cell_[(cell.x * count(1) + cell.y) * count(2) + cell.z];
    }

    Cuts cuts_;
    std::vector<int> rank_of_cell_;
    Int3 cell_{};
    bool spare_ = false;  // this rank has no domain
};

}  // namespace hx
