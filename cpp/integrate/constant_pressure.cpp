// With the strain rate nu: dr/dt = v + nu r, dv/dt = F/m - (nu + tr nu / Nf) v, and
// W d nu/dt = V (P - S) + 2K / Nf. The box's edges follow the particles.
#include "integrate/constant_pressure.hpp"

#include "integrate/verlet.hpp"

namespace hx {

/// Where the entry for an edge's length is.
HX_INLINE int diagonal(int axis) { return axis == 0 ? 0 : axis == 1 ? 3 : 5; }

/// The ways in which the box may change, and what that does to velocities.
struct PistonRules {
    std::array<bool, 6> free;
    std::array<bool, 3> coupled;
    int dimensions;
    double degrees_of_freedom, dt;
    bool inertial;  // or else the stress only relaxes

    /// Makes a change to the rate respect the couplings and the freedoms of the box.
    HX_INLINE Entries allowed(Entries change) const {
        double sum = 0, count = 0;
        HX_UNROLL for (int axis = 0; axis < 3; ++axis) {
            sum += joined(axis) ? change[diagonal(axis)] : 0;
            count += joined(axis) ? 1 : 0;
        }
        // Coupled edges are one degree of freedom, with the mass of all. Its noise is their mean.
        HX_UNROLL for (int axis = 0; axis < 3; ++axis) {
            if (joined(axis)) change[diagonal(axis)] = sum / count;
        }
        HX_UNROLL for (int k = 0; k < 6; ++k) {
            if (!free[k] || (dimensions == 2 && (k == 2 || k >= 4))) change[k] = 0;
        }
        return change;
    }
    HX_INLINE bool joined(int axis) const {
        return axis < dimensions && coupled[axis] && free[diagonal(axis)];
    }

    HX_INLINE Triangular strain_rate(const Entries& rate) const {
        const Entries r = allowed(rate);
        return {r[0], r[1], r[2], r[3], r[4], r[5]};
    }
    HX_INLINE Triangular half_step_damping(const Entries& rate) const {
        if (!inertial) return Triangular::scaling(1);
        const Triangular nu = strain_rate(rate);
        const double share = degrees_of_freedom > 0 ? nu.trace() / degrees_of_freedom : 0;
        return (-dt / 2 * (nu + Triangular::scaling(share))).exponential();
    }
};

/// The kernel that kicks the piston by the tally's pressure, and then moves the box.
struct MovePiston {
    PistonRules rules;
    Piston* piston;
    Tally* tally;
    Stroke* stroke;
    LiveBox::Handle live;
    Entries stress, tail_virial;
    Entries noise;  // for the rate, to add once it has been scaled by `memory`
    double memory;
    double half_kick;   // the change of rate for a unit of push
    double compliance;  // without inertia: the rate for a unit of pressure
    bool closes, opens;

    HX_DEVICE void operator()() const {
        stroke->made = false;
        Entries push{};
        if (!find_push(push)) {
            tally->travel.displacement2 = infinity;
            return;
        }
        piston->push = push = rules.allowed(push);
        Entries rate = piston->rate;
        const bool moves = opens && tally->travel.stall == Stall::none;
        bool wild = false;
        HX_UNROLL for (int k = 0; k < 6; ++k) {
            if (closes && rules.inertial) rate[k] = std::fma(half_kick, push[k], rate[k]);
            if (!moves) continue;
            rate[k] = rules.inertial ? memory * rate[k] + noise[k] + half_kick * push[k]
                                     : compliance * push[k] / live.box->volume();
        }
        if (moves) rate = rules.allowed(rate);
        HX_UNROLL for (int k = 0; k < 6; ++k) wild |= moves && std::fabs(rate[k] * rules.dt) > 0.5;
        piston->rate = wild ? Entries{} : rate;
        if (wild) tally->travel.stall = Stall::box_blew_up;
        if (wild || !moves) return;

        const Triangular strain = rules.dt * rules.strain_rate(rate),
                         stretch = strain.exponential();
        const Box before = *live.box;
        live.deform(stretch);
        *stroke = {rules.half_step_damping(rate),
                   rules.dt * strain.mean_growth(),
                   {before, *live.box, stretch},
                   true};
    }

    /// Returns whether it is finite.
    HX_DEVICE bool find_push(Entries& push) const {
        const double volume = live.box->volume();
        const bool thermal = rules.degrees_of_freedom > 0 && rules.inertial;
        const double share = thermal ? tally->sums[6].value() / rules.degrees_of_freedom : 0;
        bool finite = true;
        HX_UNROLL for (int k = 0; k < 6; ++k) {
            push[k] = tally->sums[k].value() + tail_virial[k] / volume - stress[k] * volume;
            if (k == diagonal(0) || k == diagonal(1) || k == diagonal(2)) push[k] += share;
            finite = finite && std::fabs(push[k]) < infinity;
        }
        return finite;
    }
};

PistonRules ConstantPressure::rules(const State& state) const {
    return {free, coupled, state.box.dimensions(), degrees_of_freedom, state.dt, bulk_modulus == 0};
}

double ConstantPressure::bath_temperature(const State& state) const {
    return thermostat ? temperature_at(*thermostat->kT, state.step) : 1;
}

double ConstantPressure::piston_mass(const State& state) const {
    const double d = state.box.dimensions();
    return (degrees_of_freedom + d) / d * bath_temperature(state) * tau * tau;
}

Entries ConstantPressure::thermal_rate(const State& state, Purpose purpose) const {
    RandomSequence random(state.random(purpose), index);
    Entries drawn{};
    for (double& x : drawn)
        x = random.normal() * std::sqrt(bath_temperature(state) / piston_mass(state));
    return rules(state).allowed(drawn);
}

void ConstantPressure::thermalize(const State& state) {  // NOLINT(*-const)
    piston().rate = thermal_rate(state, Purpose::barostat);
}

double ConstantPressure::energy(const State& state) const {
    double sum = 0;
    for (const double x : piston().rate) sum += x * x;
    return piston_mass(state) * sum / 2;
}

void ConstantPressure::add_strain_rate(const State& state, Triangular* sum) const {
    const PistonRules present = rules(state);
    const Piston* kept = &piston();
    backend::once([=] HX_KERNEL() { *sum = *sum + present.strain_rate(kept->rate); });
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
    Stroke* stroke = stroke_.overwrite(1).data;
    const PistonRules present = rules(state);
    const Piston* kept = &piston();
    backend::once([=] HX_KERNEL() { stroke->damping = present.half_step_damping(kept->rate); });
    const Factor factor = closing_factor(state, pass);
    const Selection counted = state.particles.selection(pressed);
    const bool closes = pass.closes, all = rescale_all;
    total_of_runs<6>(
        state, p.members,
        [=] HX_KERNEL(ParticleRun run) -> RunTotals<6> {
            using T = ParticleRun::T;
            Vector3<T> kick = p.half_kick(run), v = read(p.velocity, run);
            if (closes) v = T(factor()) * (stroke->damping * p.in_plane(v + kick));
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
                if (!all) w = w + outer(-1.0 * p.force[i], p.box->wrapped(p.position[i]));
            }
            return {{}, {w.xx, w.xy, w.xz, w.yy, w.yz, w.zz}};
        },
        AddVirial{tally});
}

void ConstantPressure::conclude(State& state, const Pass& pass) {
    const Factor factor = run_thermostat(state, pass);
    const bool inertial = bulk_modulus == 0, shaken = inertial && pass.opens && gamma > 0;
    const double memory = shaken ? std::exp(-gamma * state.dt) : 1;
    Entries noise = shaken ? thermal_rate(state, Purpose::piston) : Entries{};
    for (double& x : noise) x *= std::sqrt(1 - memory * memory);
    const Virial& tail = pass.tail_virial;
    Stroke* stroke = stroke_.span().data;
    backend::once(
        MovePiston{.rules = rules(state),
                   .piston = &piston(),
                   .tally = tally,
                   .stroke = stroke,
                   .live = state.live_box.lend(state.box_parameters),
                   .stress = stress_now_,
                   .tail_virial = {tail.xx, tail.xy, tail.xz, tail.yy, tail.yz, tail.zz},
                   .noise = noise,
                   .memory = memory,
                   .half_kick = inertial ? state.dt / 2 / piston_mass(state) : 0,
                   .compliance = inertial ? 0 : 1 / (state.box.dimensions() * bulk_modulus * tau),
                   .closes = pass.closes,
                   .opens = pass.opens});
    if (!pass.opens) return;

    const Movers p(state, group, pass);
    const bool all = rescale_all;
    backend::for_each(p.members.bit == 0 ? 0 : state.particles.owned(), [=] HX_KERNEL(int i) {
        if (stroke->made && !p.members.contains(i))
            p.position[i] = stroke->change(p.position[i], all);
    });
    for_each_run(state, p.members, [=] HX_KERNEL(ParticleRun run) {
        if (!stroke->made) return;
        const auto damped = stroke->damping * read(p.velocity, run);
        const auto v = p.in_plane(ParticleRun::T(factor()) * damped + p.half_kick(run));
        write(p.velocity, run, v);
        write(p.position, run,
              stroke->change(read(p.position, run), true) + p.box->snap(stroke->travel * v));
    });
}

}  // namespace hx
