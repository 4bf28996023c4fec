#include "run/net_force.hpp"

namespace hx {

/// Stored checkpoints, and hoomdx/_system/histories.py, depend on this name.
constexpr const char* virial_history = "net virial";

void NetForce::remember_virials(const State& state) const {
    const RawArray& kept = state.particles.history(virial_history, sizeof(Virial));
    backend::copy(kept.data(), virial_.data(), virial_.bytes());
}

void NetForce::compute(State& state, const Integrator& integrator, const Constraints& constraints,
                       With with, double elapsed) {
    const Profile::Scope timed(state.profile, Phase::forces);
    Particles& particles = state.particles;
    const bool observing = with != With::nothing_more, restored = is_restored(state);
    const int observed = observing ? particles.owned() : 0;
    ForceOutput out{.force = {},
                    .energy = energy_.overwrite(observed),
                    .virial = virial_.overwrite(observed),
                    .routine = true,
                    .observing = observing,
                    .elapsed = elapsed,
                    .only_total_virial = with == With::total_virial};
    if (!restored) {
        out.force = particles.force.span();
        if (integrator.turns()) out.torque = particles.use("net_torque").as<Vec3>();
    } else if (!constraints.empty()) {
        // The restored force must stay, but constraints need forces to work out their virial.
        out.force = scratch_.overwrite(particles.owned());
    }
    if (!restored || observing) {
        splitting.compute(forces, state, out);
        out.accumulate = true;
        const Triangular* rate = constraints.empty() ? nullptr : integrator.strain_rate(state);
        for (const auto& constraint : constraints) constraint->react(state, out, elapsed / 2, rate);
    }
    if (particles.has_history(virial_history)) {
        const auto kept = particles.histories().extract(virial_history);
        if (restored) backend::copy(virial_.data(), kept.mapped().data(), virial_.bytes());
    }
    reaffirm(state);
    virial_order_.renew(state.revisions);
}

Virial NetForce::tail_virial(const State& state) const {
    Virial sum{};
    for (const auto& force : forces) sum = sum + force->tails(state).virial;
    return sum;
}

}  // namespace hx
