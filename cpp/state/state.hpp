// The microstate that one rank holds, and what all ranks know about the whole.
#pragma once

#include <memory>

#include "base/communicator.hpp"
#include "base/pair_list.hpp"
#include "base/random.hpp"
#include "state/particles.hpp"

namespace hx {

struct State {
    std::shared_ptr<const Communicator> ranks;
    Precision precision = Precision::mixed;

    Box box;
    Particles particles;
    std::int64_t total_particles = 0;
    std::uint64_t step = 0;
    std::uint32_t seed = 0;

    RandomKey random(Purpose purpose) const { return {seed, purpose, step}; }
};

/// Brings particles back into the box and counts the crossings.
void wrap_into_box(const Box& box, Span<Vec3> position, Span<Int3> image);

/// Keeps particles that are near in space near in memory.
class SpatialSort {
  public:
    /// Sorts within the region that starts at fraction `low` of the box and ends at `high`.
    void apply(State& state, Vec3 low, Vec3 high);

  private:
    Array<std::uint32_t> cell_;
    Array<int> order_;
};

/// The lowest tag among the particles with the highest score, over all ranks.
struct Culprit {
    double score = -infinity;
    std::uint32_t tag = 0;
    Vec3 position{}, velocity{};
    double mass = 0;
};
Culprit find_culprit(const State& state, Span<const double> score);

}  // namespace hx
