// The parts of a simulation that are written, from which all else is derived. docs/architecture.md
// has a table of what depends on which.
#pragma once

#include <array>
#include <bit>

#include "base/revision.hpp"

namespace hx {

/// Positions and velocities each appear more than once, because what has to follow a change
/// depends on who made it.
enum class Source : std::uint8_t {
    // Edits by a script.
    positions,      // particles were put in new places, or replaced by others
    properties,     // types, masses, charges, diameters, bodies, orientations and so on
    velocities,     // particles were given new velocities or angular momenta
    topology,       // bonded groups were added or removed
    implied_pairs,  // pairs that follow from the topology, such as 1-3 pairs, were written out
    box,            // the box was replaced, and the particles were left where they were

    // Adjustments by updaters, after which a step goes on with the net force that it has.
    shifts,                // particles were shifted, turned, or deformed with the box
    partial_deformations,  // the box was deformed with only some of its particles
    velocity_adjustments,  // velocities were corrected, or the script wrote the net force itself

    // The model.
    forces,       // which forces act, and what the methods need of them
    parameters,   // of any force; scripts and boosts read other forces, so they are not told apart
    constraints,  // which constraints act, or the shapes of rigid bodies and virtual sites
    scripts,      // whatever a scripted force may read outside the simulation

    // The engine's own work.
    motion,         // a drift or a Monte Carlo trial led to a configuration that needs new forces
    corrections,    // constraints corrected positions
    closing_kicks,  // the half kick that a step owed was given
    order,          // a rebuild renumbered the particles and chose the ghosts again
    count
};

/// A set of sources, written as `Source::box | Source::topology`.
struct Sources {
    std::uint32_t bits;

    constexpr Sources(Source source) : bits(1U << static_cast<unsigned>(source)) {}
    constexpr explicit Sources(std::uint32_t bits) : bits(bits) {}

    static constexpr Sources all() { return Sources(Sources(Source::count).bits - 1); }
    constexpr Sources except(Sources others) const { return Sources(bits & ~others.bits); }
};

constexpr Sources operator|(Sources a, Sources b) { return Sources(a.bits | b.bits); }
constexpr Sources operator|(Source a, Source b) { return Sources(a) | Sources(b); }

/// The edits after which nothing that was worked out for the old particles holds.
constexpr Sources particle_edits = Source::positions | Source::properties | Source::topology;

class Revisions {
  public:
    /// Every rank must raise the same sources, since making something again is often collective.
    void raise(Source source) { each_[static_cast<std::size_t>(source)].raise(); }

    Revision of(Sources sources) const {
        Revision sum;
        for (std::uint32_t left = sources.bits; left != 0; left &= left - 1)
            sum = sum + each_[std::countr_zero(left)];
        return sum;
    }

  private:
    std::array<Revision, static_cast<std::size_t>(Source::count)> each_;
};

/// Something that is derived from a fixed set of the simulation's sources.
class DerivedFrom {
  public:
    explicit DerivedFrom(Sources sources) : sources_(sources) {}

    bool current(const Revisions& now) const { return made_.current(now.of(sources_)); }
    void renew(const Revisions& now) { made_.renew(now.of(sources_)); }
    void discard() { made_.discard(); }

  private:
    Sources sources_;
    Derived made_;
};

}  // namespace hx
