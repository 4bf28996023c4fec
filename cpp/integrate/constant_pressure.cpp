// With the strain rate nu: dr/dt = v + nu r, dv/dt = F/m - (nu + tr nu / Nf) v, and
// W d nu/dt = V (P - S) + 2K / Nf. The box's edges follow the particles.
#include "integrate/verlet.hpp"

namespace hx {

constexpr int diagonal_entries[] = {0, 3, 5};

double ConstantPressure::bath_temperature(const State& state) const {
    return thermostat ? temperature_at(*thermostat->kT, state.step) : 1;
}

double ConstantPressure::piston_mass(const State& state) const {
    const double d = state.box.dimensions();
    return (degrees_of_freedom + d) / d * bath_temperature(state) * tau * tau;
}

std::array<double, 6> ConstantPressure::allowed(const State& state,
                                                std::array<double, 6> change) const {
    const int dimensions = state.box.dimensions();
    const auto joined = [&](int axis) { return coupled[axis] && free[diagonal_entries[axis]]; };
    double sum = 0, count = 0;
    for (int axis = 0; axis < dimensions; ++axis) {
        sum += joined(axis) ? change[diagonal_entries[axis]] : 0;
        count += joined(axis) ? 1 : 0;
    }
    // Coupled edges are one degree of freedom, with the mass of all. Its noise is their mean too.
    for (int axis = 0; axis < dimensions; ++axis) {
        if (joined(axis)) change[diagonal_entries[axis]] = sum / count;
    }
    for (int k = 0; k < 6; ++k) {
        if (!free[k] || (dimensions == 2 && (k == 2 || k >= 4))) change[k] = 0;
    }
    return change;
}

std::array<double, 6> ConstantPressure::thermal_rate(const State& state, Purpose purpose) const {
    RandomSequence random(state.random(purpose), index);
    std::array<double, 6> drawn{};
    for (double& x : drawn)
        x = random.normal() * std::sqrt(bath_temperature(state) / piston_mass(state));
    return allowed(state, drawn);
}

void ConstantPressure::thermalize(const State& state) {
    rate = thermal_rate(state, Purpose::barostat);
}

double ConstantPressure::energy(const State& state) const {
    double sum = 0;
    for (const double x : rate) sum += x * x;
    return piston_mass(state) * sum / 2;
}

Triangular ConstantPressure::strain_rate(const State& state) const {
    const auto r = allowed(state, rate);
    return {r[0], r[1], r[2], r[3], r[4], r[5]};
}

Triangular ConstantPressure::half_step_damping(const State& state) const {
    if (bulk_modulus > 0) return Triangular::scaling(1);
    const Triangular nu = strain_rate(state);
    const double share = degrees_of_freedom > 0 ? nu.trace() / degrees_of_freedom : 0;
    return (-state.dt / 2 * (nu + Triangular::scaling(share))).exponential();
}

void ConstantPressure::prepare(const State& state, const Pass& pass) {
    Thermostatted::prepare(state, pass);
    if (bulk_modulus == 0 && !(piston_mass(state) > 0))
        throw std::invalid_argument("ConstantPressure needs a positive kT.");
    for (int k = 0; k < 6; ++k) stress_now_[k] = stress[k]->at(state.step);
}

/// Turns the kinetic part of the pressure into the tally's sums: the pressure tensor times the
/// volume, and twice the kinetic energy.
struct AddVirial {
    Tally* tally;

    template <class Sum>
    HX_DEVICE void operator()(const Totals<6, Sum>& virial) const {
        ExactSum* sums = tally->sums;
        sums[6] = sums[0] + sums[3] + sums[5];
        HX_UNROLL for (int k = 0; k < 6; ++k) sums[k] = sums[k] + as_exact(virial.sum[k]);
    }
};

void ConstantPressure::advance(State& state, const Pass& pass) {
    const Movers p(state, group, pass);
    const Span<const Virial> virial = pass.virial;
    const Triangular damping = half_step_damping(state);
    const Factor factor = closing_factor(state, pass);
    const Selection counted = state.particles.selection(pressed);
    const bool closes = pass.closes, all = rescale_all;
    total_of_runs<6>(
        state, p.members,
        [=] HX_KERNEL(ParticleRun run) -> RunTotals<6> {
            using T = ParticleRun::T;
            Vector3<T> kick = p.half_kick(run), v = read(p.velocity, run);
            if (closes) v = T(factor()) * (damping * p.in_plane(v + kick));
            write(p.velocity, run, v = p.in_plane(v));
            const Symmetric<T> w = outer(read(p.mass, run) * v, v);
            return {{infinite_if_wrecked(v + kick), T(0)}, {w.xx, w.xy, w.xz, w.yy, w.yz, w.zz}};
        },
        BeginTally{tally, {}});
    total_here_then<6>(
        state,
        [=] HX_KERNEL(int i) -> Totals<6> {
            Virial w = virial[i];
            if (!p.members.contains(i)) {
                if (!counted.contains(i)) return {};
                // A virial is the work done in a strain of all positions. A particle that stays
                // where it is does not do its part, which is its force times its place.
                if (!all) w = w + outer(-1.0 * p.force[i], p.box.wrapped(p.position[i]));
            }
            return {{}, {w.xx, w.xy, w.xz, w.yy, w.yz, w.zz}};
        },
        AddVirial{tally});
}

void ConstantPressure::shake_piston(const State& state) {
    const double memory = std::exp(-gamma * state.dt);
    const auto noise = thermal_rate(state, Purpose::piston);
    for (int k = 0; k < 6; ++k)
        rate[k] = memory * rate[k] + std::sqrt(1 - memory * memory) * noise[k];
}

bool ConstantPressure::conclude_on_host(State& state, const Pass& pass, const Tally& found) {
    std::array<double, 7> sums{};
    std::ranges::transform(found.sums, sums.begin(), &ExactSum::value);
    const Virial& extra = pass.additional_virial;
    const double additional[] = {extra.xx, extra.xy, extra.xz, extra.yy, extra.yz, extra.zz};
    std::array<double, 6> push{};
    for (int k = 0; k < 6; ++k)
        push[k] = sums[k] + additional[k] - stress_now_[k] * state.box.volume();
    for (const int k : diagonal_entries)
        push[k] += degrees_of_freedom > 0 && bulk_modulus == 0 ? sums[6] / degrees_of_freedom : 0;
    if (!std::ranges::all_of(push, [](double x) { return std::isfinite(x); })) return false;
    push_ = allowed(state, push);
    const auto kick_piston = [&] {
        for (int k = 0; k < 6; ++k) rate[k] += state.dt / 2 / piston_mass(state) * push_[k];
    };

    if (pass.closes && bulk_modulus == 0) kick_piston();
    const bool heats = thermostat && thermostat->needs_motion() && degrees_of_freedom > 0;
    if (pass.opens && heats && !(sums[6] > 0)) throw nothing_to_rescale();
    const Factor factor = run_thermostat(state, pass);
    if (!pass.opens) return true;
    if (bulk_modulus > 0) {
        const double stiffness = state.box.dimensions() * bulk_modulus * state.box.volume();
        for (int k = 0; k < 6; ++k) rate[k] = push_[k] / (stiffness * tau);
    } else {
        if (gamma > 0) shake_piston(state);
        kick_piston();
    }
    rate = allowed(state, rate);

    const Triangular strain = state.dt * strain_rate(state);
    if (std::ranges::any_of(rate, [&](double x) { return std::fabs(x * state.dt) > 0.5; })) {
        rate = {};
        throw std::runtime_error(
            text("The box blew up at step ", state.step,
                 ". The likely cause is overlapping particles, or too short a tauS."));
    }
    const Triangular stretch = strain.exponential(), travel = state.dt * strain.mean_growth();
    const Triangular damping = half_step_damping(state);
    const Box old_box = state.box;
    state.set_box(stretch * old_box.matrix());
    const BoxChange change{old_box, state.box, stretch};
    const Movers p(state, group, pass);
    const bool all = rescale_all;
    backend::for_each(p.members.bit == 0 ? 0 : state.particles.owned(), [=] HX_KERNEL(int i) {
        if (!p.members.contains(i)) p.position[i] = change(p.position[i], all);
    });
    for_each_run(state, p.members, [=] HX_KERNEL(ParticleRun run) {
        const auto v = p.in_plane(ParticleRun::T(factor()) * (damping * read(p.velocity, run)) +
                                  p.half_kick(run));
        write(p.velocity, run, v);
        write(p.position, run, change(read(p.position, run), true) + p.box.snap(travel * v));
    });
    return true;
}

}  // namespace hx
