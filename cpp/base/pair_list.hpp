// The neighbour search as the engine sees it. Each back end has its own layout behind it.
#pragma once

#include <bit>
#include <cfloat>
#include <cstdint>
#include <cstring>
#include <memory>
#include <vector>

#include "base/array.hpp"
#include "base/autotuner.hpp"
#include "base/box.hpp"

namespace hx {

enum class Precision : std::uint8_t { double_, mixed };

/// A particle, owned or ghost, or one of its periodic images.
struct Site {
    static constexpr int max_shift = 511;

    int particle;
    std::uint32_t image;  // three signed 10-bit shifts; 0 is the particle itself

    HX_INLINE static Site shifted(int particle, Int3 n) {
        return {particle,
                static_cast<std::uint32_t>((n.x & 1023) | (n.y & 1023) << 10 | (n.z & 1023) << 20)};
    }
    HX_INLINE Int3 shift() const {
        return {static_cast<int>(image << 22) >> 22, static_cast<int>(image << 12) >> 22,
                static_cast<int>(image << 2) >> 22};
    }
};

/// Everything a list searches: the particles, then the images that periodic faces call for.
struct Sites {
    Box box;
    int owned;
    Span<const Vec3> position;  // owned particles, then ghosts
    Span<const int> type;
    Span<const Site> images;

    HX_INLINE int count() const { return static_cast<int>(position.size + images.size); }
    HX_DEVICE Site operator[](int s) const {
        const int particles = static_cast<int>(position.size);
        return s < particles ? Site{s, 0} : images[s - particles];
    }
    HX_DEVICE Vec3 position_of(Site site) const {
        const Vec3 r = position[site.particle];
        return site.image == 0 ? r : r + box.translation(site.shift());
    }
};

/// How far to search: cutoff plus buffer, or 0 for a pair of types that does not interact.
struct Reach {
    int types = 0;
    std::vector<double> by_pair;
    double longest = 0;

    bool uniform() const {
        return std::ranges::all_of(by_pair, [&](double r) { return r == longest; });
    }
};

/// Searches use floats, relative to a point among the sites. These reaches allow for the rounding.
struct SearchRadii {
    static constexpr int padding = 16;  // lets a SIMD register be loaded from the table

    static double rounding(Vec3 extent) { return 4 * FLT_EPSILON * norm(extent); }

    SearchRadii(const Reach& reach, Vec3 extent) : types(reach.types) {
        const auto widened = [&](double r) { return r * (1 + 8 * FLT_EPSILON) + rounding(extent); };
        longest = static_cast<float>(widened(reach.longest));
        if (reach.uniform()) return;
        for (const double r : reach.by_pair) {
            squared.push_back(r > 0 ? static_cast<float>(widened(r) * widened(r)) : 0);
        }
        squared.resize(squared.size() + padding);
    }

    float longest;
    int types;
    std::vector<float> squared;  // by pair of types; empty if all are alike
};

/// Mixed precision keeps coordinates as 32-bit multiples of a small quantum, modulo 2^32. The
/// difference of two that are listed as neighbours is then exact, however large the box, and
/// only that difference is rounded to float.
class CoordinateGrid {
  public:
    using Point = Vector3<std::uint32_t>;

    CoordinateGrid() = default;

    /// Holds separations of up to four times `reach`.
    CoordinateGrid(const Box& box, double reach)
        : quantum_(std::ldexp(1.0, std::ilogb(reach) + 3 - 31)),
          scale_(1 / quantum_),
          edge_{snap(box.edge(0)), snap(box.edge(1)), snap(box.edge(2))} {}

    /// Adding this leaves the nearest integer in the low bits of the mantissa.
    static constexpr double rounder = 0x1.8p52;

    HX_INLINE double quantum() const { return quantum_; }
    HX_INLINE double scale() const { return scale_; }
    HX_INLINE Point edge(int axis) const { return edge_[axis]; }

    /// Shifts are added on the grid, so i sees an image of j exactly as j sees one of i.
    HX_DEVICE Point point(const Sites& sites, Site site) const {
        const Point p = snap(sites.position[site.particle]);
        if (site.image == 0) return p;
        const Point n = vector_cast<std::uint32_t>(site.shift());
        return p + n.x * edge_[0] + n.y * edge_[1] + n.z * edge_[2];
    }

  private:
    HX_INLINE Point snap(Vec3 r) const { return {snap(r.x), snap(r.y), snap(r.z)}; }

    HX_INLINE std::uint32_t snap(double x) const {
        const double shifted = x * scale_ + rounder;
        std::uint64_t bits = 0;
        std::memcpy(&bits, &shifted, sizeof bits);
        return static_cast<std::uint32_t>(bits);
    }

    double quantum_ = 0, scale_ = 0;
    Point edge_[3]{};
};

struct ListedPair {
    int particle;
    Site neighbor;
};

/// The neighbours of all owned particles. A pair that spans two ranks is listed by both, so no
/// force is ever sent back.
class PairList {
  public:
    explicit PairList(Precision precision) : precision_(precision) {}
    virtual ~PairList() = default;

    Precision precision() const { return precision_; }

    const std::shared_ptr<Autotuner> tuner = backend::make_team_tuner();

    /// Lists every pair within reach, and perhaps some that rounding puts just beyond it.
    virtual void build(const Sites& sites, const Reach& reach) = 0;

    /// Takes new positions of the sites it was built for.
    virtual void refresh(const Sites& sites) = 0;

    /// Every pair, from each end that is owned.
    virtual std::vector<ListedPair> pairs() const = 0;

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
