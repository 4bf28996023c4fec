// What a pass over the particles finds. It stays on the device, where the thermostats and the check
// of the lists read it, and reaches the host only when that must act.
#pragma once

#include "base/queue.hpp"
#include "state/state.hpp"

namespace hx {

/// Why a drift was not made.
enum class Stall : std::uint8_t { none, nothing_to_rescale, box_blew_up };

void throw_if_stalled(Stall stall, std::uint64_t step);

/// How far a pass has taken particles.
struct Travel {
    /// The largest squared distance from an anchor, or infinity if a particle has blown up.
    double displacement2;
    /// A pass that only predicts the drift may fall short by this, for each unit of speed.
    double overshoot;
    double speed2;  // the largest squared speed
    Stall stall;

    HX_INLINE void include(const Travel& other) {
        displacement2 = std::max(displacement2, other.displacement2);
        overshoot = std::max(overshoot, other.overshoot);
        speed2 = std::max(speed2, other.speed2);
        if (stall == Stall::none) stall = other.stall;
    }
    /// No particle is farther from its anchor. The host and the device find the same bits.
    HX_INLINE double bound() const {
        return nan_to_infinity(std::fma(overshoot, std::sqrt(speed2), std::sqrt(displacement2)));
    }
};

/// One method's findings, on this rank or, after the step's collective, on all.
struct Tally {
    Travel travel;
    ExactSum sums[7];
    ExactSum turning;   // the sum of the pass that turns particles
    double scaling[2];  // the thermostat's factors for the next step, by Motion
};

/// Where a queue of steps has stopped, and what the host needs to go on from there.
struct Pause {
    std::uint64_t step;
    std::uint32_t substep;
    bool opens;  // as of the Pass
    Stall stall;
    bool fault;
    double displacement;  // also the last that was checked, if it has not stopped
};

/// Pulls the queue's brake if the host must act before the next forces are computed.
struct Watch {
    backend::Brake brake;
    Pause* pause = nullptr;  // null unless the step is queued
    const int* fault = nullptr;
    std::uint64_t step = 0;
    std::uint32_t substep = 0;
    bool opens = true;
    double slack = infinity;

    /// After a pass of the integrator.
    HX_DEVICE void operator()(const Travel& travel) const {
        if (pause == nullptr) return;
        const double displacement = travel.bound();
        if (*fault == 0 && travel.stall == Stall::none && displacement < infinity)
            return check_lists(displacement, slack);
        stop(displacement, travel.stall, *fault != 0);
    }
    HX_DEVICE void check_lists(double displacement, double most) const {
        if (most < infinity) pause->displacement = displacement;
        if (displacement > most) stop(displacement, Stall::none, false);
    }

  private:
    HX_DEVICE void stop(double displacement, Stall stall, bool raised) const {
        *pause = {step, substep, opens, stall, raised, displacement};
        brake.pull();
    }
};

}  // namespace hx
