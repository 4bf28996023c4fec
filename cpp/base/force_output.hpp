#pragma once

#include <cstdint>

#include "base/array.hpp"
#include "base/vector.hpp"

namespace hx {

/// The particles that a force is to serve. While the ghosts' positions are on their way, it may be
/// called for those of the interior, which have no ghost in reach, and then for the others.
struct Portion {
    const std::uint32_t* at_border = nullptr;  // by particle; null for all particles
    bool interior = false;

    HX_DEVICE bool includes(int i) const {
        return at_border == nullptr || (at_border[i] == 0) == interior;
    }
};

/// Where a force puts its results, by owned particle. Any of the arrays may be empty; energy and
/// virial come together.
struct ForceOutput {
    Span<Vec3> force;
    Span<double> energy;
    Span<Virial> virial;
    Span<Vec3> torque{};      // starts at zero, and is only ever added to
    bool routine = false;     // a time step asks, so the autotuner may time the kernel
    bool accumulate = false;  // add to what is there; otherwise every element must be written
    bool observing = false;   // energy and virial are wanted, even if this rank owns nothing
    /// A particle's heat current is (virial + this) v. Like the torque, it is only added to.
    Span<Tensor> flux_excess{};
    /// The time since this force last drove a step. It is 0 if no time has passed, as when the
    /// force is only read. A force with a memory, such as friction, must then leave that alone.
    double elapsed = 0;
    /// Of what is observed, only the virial's sum over all ranks will be read, as by most pistons.
    /// A force may then give its virial to any particles, and need not add its energy.
    bool only_total_virial = false;
    Portion portion{};

    HX_INLINE bool observed() const { return observing; }

    HX_DEVICE void put(int i, Vec3 f) const { force[i] = accumulate ? force[i] + f : f; }

    HX_DEVICE void put(int i, Vec3 f, double u, const Virial& w) const {
        if (!force.empty()) put(i, f);
        if (!observed()) return;
        energy[i] = accumulate ? energy[i] + u : u;
        virial[i] = accumulate ? virial[i] + w : w;
    }
};

}  // namespace hx
