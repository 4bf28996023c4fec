// The microstate that one rank holds, and what all ranks know about the whole.
#pragma once

#include <memory>

#include "base/communicator.hpp"
#include "base/pair_list.hpp"
#include "base/random.hpp"
#include "state/halo.hpp"
#include "state/live_box.hpp"
#include "state/profile.hpp"
#include "state/sources.hpp"
#include "state/topology.hpp"

namespace hx {

/// What forces need of other ranks' particles, besides the positions of those nearby.
struct GhostNeeds {
    unsigned groups = 0;  // a bit for each kind of bonded group whose members must be at hand
    bool velocities = false;

    bool operator==(const GhostNeeds&) const = default;
};

struct State {
    std::shared_ptr<const Communicator> ranks;
    Precision precision = Precision::mixed;

    /// While steps are queued, a barostat may have moved on from this. So the kernels of a step
    /// read `live_box`, and only a rebuild or an edit may rely on the host's.
    Box box;
    LiveBox live_box;
    std::array<double, 6> box_parameters{};  // (Lx, Ly, Lz, xy, xz, yz)
    Particles particles;
    Topology topology;
    Halo* halo = nullptr;  // null unless there are ghosts
    std::int64_t total_particles = 0;
    std::uint64_t step = 0;
    std::uint32_t substep = 0;  // within a step that is split; 0 between steps
    std::uint32_t seed = 0;
    /// This many ranks, the last ones, own no particles and do all the transforms of a mesh.
    int mesh_ranks = 0;

    double dt = 0;
    Revisions revisions;
    FaultLine faults;
    Profile profile;
    mutable Array<double> scores, totals;  // scratch for find_culprit and total_on_device

    RandomKey random(Purpose purpose) const { return {seed, purpose, step, substep}; }
    Alarm alarm() const { return faults.alarm(step); }

    /// Extends an array over the owned particles by the values of any ghosts. Collective.
    void spread(RawArray& field) const {
        if (halo != nullptr) halo->spread(*ranks, field);
    }
    /// As `spread`, but extends a copy. Without ghosts it returns the original.
    template <class T>
    Span<const T> with_ghosts(Span<const T> owned, Array<T>& copy) const {
        if (halo == nullptr) return owned;
        backend::copy(copy.overwrite(particles.owned()).data, owned.data,
                      particles.owned() * sizeof(T));
        spread(copy);
        return copy.span();
    }

    void set_box(const std::array<double, 6>& parameters) {
        box = Box(box_parameters = parameters, precision == Precision::fixed);
        live_box.set(box);
    }
    /// Learns what kernels have done to the box. The host must have waited for them.
    void catch_up_with_box() {
        if (live_box.is_lent()) box = Box(box_parameters = live_box.take_back(), box.on_grid());
    }
};

/// Brings particles back into the box and counts the crossings.
void wrap_into_box(const Box& box, Span<Vec3> position, Span<Int3> image);

/// Rounds positions to the box's grid, if it has one.
void snap_to_grid(const Box& box, Span<Vec3> position);

/// Keeps particles that are near in space near in memory.
class SpatialSort {
  public:
    /// Sorts within the region that starts at fraction `low` of the box and ends at `high`.
    void apply(State& state, Vec3 low, Vec3 high);

  private:
    Array<std::uint32_t> cell_;
    Array<int> order_;
};

}  // namespace hx
