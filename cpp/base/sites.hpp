// What a neighbour list searches, how far, and which pairs it leaves out.
#pragma once

#include <array>
#include <cfloat>
#include <cstdint>
#include <vector>

#include "base/array.hpp"
#include "base/box.hpp"

namespace hx {

/// A particle, owned or ghost, or one of its periodic images.
struct Site {
    static constexpr int max_shift = 511;

    int particle;
    std::uint32_t image;  // three signed 10-bit shifts; 0 is the particle itself

    HX_INLINE static Site shifted(int particle, Int3 n) {
        return {particle,
                static_cast<std::uint32_t>((n.x & 1023) | (n.y & 1023) << 10 | (n.z & 1023) << 20)};
    }
    /// Fills spare room among the images. It has a position, and is nobody's neighbour.
    HX_INLINE static Site filler() { return {0, 1U << 31}; }
    HX_INLINE bool is_filler() const { return image == filler().image; }
    HX_INLINE Int3 shift() const {
        return {static_cast<int>(image << 22) >> 22, static_cast<int>(image << 12) >> 22,
                static_cast<int>(image << 2) >> 22};
    }
};

/// The lattice vectors by which ghosts were shifted on their way, for the host.
struct GhostShifts {
    std::array<int, 28> first{};  // where the ghosts from each direction begin
    std::array<Int3, 27> shift{};

    Int3 operator()(int ghost) const {
        return shift[std::ranges::upper_bound(first, ghost) - first.begin() - 1];
    }
};

/// Everything a list searches: the particles, then the images that periodic faces call for.
struct Sites {
    Box box;
    const Box* live_box;                    // for kernels
    const Quad<std::uint32_t>* grid_edges;  // those of that box on the list's CoordinateGrid
    int owned;
    Span<const Vec3> position;  // owned particles, then ghosts
    Span<const int> type;
    Span<const Site> images;
    const GhostShifts* ghost_shifts = nullptr;  // null without ghosts

    HX_INLINE int count() const { return static_cast<int>(position.size + images.size); }
    HX_DEVICE Site operator[](int s) const {
        const int particles = static_cast<int>(position.size);
        return s < particles ? Site{s, 0} : images[s - particles];
    }
    HX_DEVICE Vec3 position_of(Site site) const {
        const Vec3 r = position[site.particle];
        return site.image == 0 ? r : r + live_box->translation(site.shift());
    }
};

/// How far to search: cutoff plus buffer, or 0 for a pair of types that does not interact.
struct Reach {
    static constexpr int most_classes = 4;

    int types = 0;
    std::vector<double> by_pair;
    double longest = 0, shortest = 0;  // among the reaches that are not 0
    /// Types of very unlike size are put in classes, each searched on a grid of its own.
    int classes = 1;
    std::vector<int> size_class;  // by type
    /// By type: whether it has nothing but a charge in the formulas that add Coulomb's term to
    /// another, as the hydrogens of most water models do. A list may put such sites together.
    std::vector<std::uint8_t> only_charged;
    double buffer = 0;

    bool uniform() const {
        return std::ranges::all_of(by_pair, [&](double r) { return r == longest; });
    }
};

/// Searches use floats, relative to a point among the sites. These reaches allow for the rounding.
struct SearchRadii {
    static constexpr int padding = 16;  // lets a SIMD register be loaded from the table

    static double rounding(Vec3 extent) { return 4 * FLT_EPSILON * norm(extent); }

    SearchRadii(const Reach& reach, Vec3 extent) : types(reach.types) {
        const auto widened = [&](double r) {
            return r > 0 ? static_cast<float>(r * (1 + 8 * FLT_EPSILON) + rounding(extent)) : 0;
        };
        longest = by_class[0][0] = widened(reach.longest);
        if (reach.uniform()) return;
        by_class[0][0] = 0;
        for (std::size_t pair = 0; pair < reach.by_pair.size(); ++pair) {
            const float r = widened(reach.by_pair[pair]);
            float& most = by_class[reach.size_class[pair / types]][reach.size_class[pair % types]];
            most = std::max(most, r);
            squared.push_back(r * r);
        }
        squared.resize(squared.size() + padding);
    }

    float longest;
    float by_class[Reach::most_classes][Reach::most_classes]{};
    int types;
    std::vector<float> squared;  // by pair of types; empty if all are alike
};

/// Only the nearest image of an excluded partner is left out.
struct Exclusions {
    /// Bit k of a particle's window excludes the tag that is k - `centre` above its own. That
    /// settles nearly all pairs; a particle with other exclusions has the bit `irregular`.
    static constexpr std::uint32_t centre = 15, irregular = 31;

    Span<const std::uint32_t> window;  // by owned particle; empty if nothing is excluded
    Span<const std::uint32_t> tag;
    Span<const int> first;  // where each owned particle's partners begin, and then their end
    Span<const std::uint32_t> partners;
    Span<const std::uint32_t> farthest;  // no excluded tag differs from a particle's own by more
    Span<const int> body;                // empty unless pairs within a body are excluded
    /// Whether several images of one particle may be in reach. Particles in bodies are then
    /// irregular.
    bool thin = false;

    HX_DEVICE bool apply(const Sites& sites, Site owned, Site other) const {
        const int i = owned.particle, j = other.particle;
        const std::uint32_t bits = window[i], offset = tag[j] - tag[i] + centre;
        const bool one_body = !body.empty() && body[i] != -1 && body[i] == body[j];
        if (one_body && !thin) return true;
        if (bits >> irregular == 0) return offset < irregular && (bits >> offset & 1) != 0;
        if ((tag[j] > tag[i] ? tag[j] - tag[i] : tag[i] - tag[j]) > farthest[i]) return false;
        bool found = one_body;
        for (int k = first[i]; k < first[i + 1]; ++k) found = found || partners[k] == tag[j];
        if (!found) return false;
        const Int3 n =
            sites.live_box->nearest_image(sites.position_of(owned) - sites.position_of(other));
        return n.x == 0 && n.y == 0 && n.z == 0;
    }
};

}  // namespace hx
