// The neighbour search as the engine sees it. Each back end has its own layout behind it.
#pragma once

#include <bit>
#include <cstdint>
#include <cstring>
#include <functional>
#include <memory>
#include <vector>

#include "base/autotuner.hpp"
#include "base/bits.hpp"
#include "base/sites.hpp"

namespace hx {

enum class Precision : std::uint8_t { double_, mixed, fixed };

/// Mixed precision keeps coordinates as 32-bit multiples of a small quantum, modulo 2^32. The
/// difference of two that are listed as neighbours is then exact, however large the box, and
/// only that difference is rounded to float.
class CoordinateGrid {
  public:
    using Point = Vector3<std::uint32_t>;

    CoordinateGrid() = default;

    /// Holds separations of up to four times `reach`.
    explicit CoordinateGrid(double reach)
        : quantum_(std::ldexp(1.0, std::ilogb(reach) + 3 - 31)), scale_(1 / quantum_) {}

    /// Adding this leaves the nearest integer in the low bits of the mantissa.
    static constexpr double rounder = 0x1.8p52;

    HX_INLINE double quantum() const { return quantum_; }
    HX_INLINE double scale() const { return scale_; }
    HX_INLINE Point edge(const Box& box, int axis) const { return snap(box.edge(axis)); }

    /// Packs the edges for `point`, leaving out their zeros.
    HX_DEVICE void pack_edges(const Box& box, Quad<std::uint32_t>* to) const {
        const Point a = edge(box, 0), b = edge(box, 1), c = edge(box, 2);
        to[0] = {a.x, b.x, b.y, 0};
        to[1] = {c.x, c.y, c.z, 0};
    }

    /// Shifts are added on the grid, so i sees an image of j exactly as j sees one of i.
    HX_DEVICE Point point(const Sites& sites, Site site) const {
        const Point p = snap(sites.position[site.particle]);
        if (site.image == 0) return p;
        const Point n = vector_cast<std::uint32_t>(site.shift());
        const Quad<std::uint32_t> a = sites.grid_edges[0], b = sites.grid_edges[1];
        return p + Point{n.x * a.x + n.y * a.y + n.z * b.x, n.y * a.z + n.z * b.y, n.z * b.z};
    }

    /// A coordinate or a length, in quanta.
    HX_INLINE std::uint32_t snap(double x) const {
        const double shifted = x * scale_ + rounder;
        std::uint64_t bits = 0;
        std::memcpy(&bits, &shifted, sizeof bits);
        return static_cast<std::uint32_t>(bits);
    }

  private:
    HX_INLINE Point snap(Vec3 r) const { return {snap(r.x), snap(r.y), snap(r.z)}; }

    double quantum_ = 0, scale_ = 0;
};

struct ListedPair {
    int particle;
    Site neighbor;
};

/// The slots of each particle's neighbours. Consecutive particles form a bundle, in which their
/// rows are equally deep and interleaved, so that lanes read adjacent words.
struct BundledRows {
    int bundle;            // a power of two
    const int* first_row;  // by bundle, with one more at the end
    int* slot;

    HX_INLINE const int* bounds(int i) const { return first_row + (i >> lowest_bit(bundle)); }
    HX_INLINE int depth(int i) const { return bounds(i)[1] - bounds(i)[0]; }
    HX_INLINE int entry(int i, int k) const {
        return (*bounds(i) + k) * bundle + (i & (bundle - 1));
    }
};

/// The neighbours of all owned particles. A pair that spans two ranks is listed by both.
class PairList {
  public:
    explicit PairList(Precision precision) : precision_(precision) {}
    virtual ~PairList() = default;

    Precision precision() const { return precision_; }

    const std::shared_ptr<Autotuner> tuner = backend::make_team_tuner();

    /// Lists every pair within reach, and perhaps some that rounding puts just beyond it. If
    /// the rank owns particles, the device has finished all earlier work when this returns.
    virtual void build(const Sites& sites, const Reach& reach, const Exclusions& exclusions) = 0;

    /// Takes new positions of the sites it was built for, and their types if those are in another
    /// array.
    virtual void refresh(const Sites& sites) = 0;

    /// Calls `loops`, which runs the pair loops of several forces on this list with one output. A
    /// back end may put them off until it has returned, to serve them by fewer passes.
    virtual void share_passes(const std::function<void()>& loops) const { loops(); }

    // The rest lets a NeighborTable write the list out. The rank must own particles.

    /// The site that each slot stands for. A slot is a place in the back end's own order of sites.
    virtual Span<const Site> slots() const = 0;
    /// Counts each owned particle's neighbours. The counts must start at zero.
    virtual void count_neighbors(Span<int> count) const = 0;
    virtual void write_neighbors(const BundledRows& rows) const = 0;
    /// After counting: a close upper bound of the counts, if the host knows one, or else 0.
    virtual int most_neighbors() const { return 0; }

    /// The grid that the last build sorted sites into, and the most sites in one of its cells.
    struct Layout {
        Int3 cells;
        int fullest;
    };
    virtual Layout layout() const = 0;

  private:
    Precision precision_;
};

namespace backend {
std::unique_ptr<PairList> make_pair_list(Precision precision);
}

}  // namespace hx
