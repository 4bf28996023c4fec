// One evaluation of the multipole force: rotate the multipoles, find their field, induce the
// dipoles, and sum the forces.
#include "force/amoeba/multipoles.hpp"

#include "base/half_box.hpp"
#include "force/amoeba/frames.hpp"
#include "force/amoeba/induction.hpp"
#include "force/amoeba/real_space.hpp"
#include "force/amoeba/reciprocal.hpp"

namespace hx {
namespace amoeba {

/// Rotates each atom's multipole from its local frame into the box's, and copies it to the ghosts.
void turn_to_laboratory(const State& state, const Atom* by_type, Span<const int> frames,
                        Array<Atom>& turned) {
    const GroupWalk<6> groups(state, group_kind::compound);
    const Span<const int> type = state.particles.type.span();
    const Span<const std::uint32_t> tag = state.particles.tag.span();
    const Span<Atom> atoms = turned.overwrite(state.particles.owned());
    const Alarm alarm = state.alarm();
    const char* complaint = "defines no frame: it has too few members, or they are in a line";
    const char* too_long =
        "is a frame that nears half the box, where its nearest images would be others";
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        Atom atom = by_type[type[i]];
        groups(i, [&](const Term<6>& term, int) {
            const int kind = frames[term.type];
            if (term.place != 0 || kind == Frame::none) return;
            const auto complain = [&](const char* reason, Vec3 arm) {
                std::uint32_t tags[6];
                for (int m = 0; m < 6; ++m) tags[m] = tag[term.member[m]];
                alarm.raise(reason, group_kind::compound, tags, norm(arm));
            };
            const Frame frame(groups, term, kind);
            HX_UNROLL for (int m = 0; m < 3; ++m) {
                if (nears_half_box(groups.box, frame.arm(m))) complain(too_long, frame.arm(m));
            }
            const Pole<double> pole = frame.to_laboratory(by_type[type[i]].pole);
            const int needed = kind == Frame::z_only ? 2 : kind < Frame::z_bisect ? 3 : 4;
            if (term.size() >= needed && dot(pole.d, pole.d) < infinity) {
                atom.pole = pole;
            } else {
                complain(complaint, frame.arm(0));
            }
        });
        atoms[i] = atom;
    });
    state.spread(turned);
}

void guess_dipoles(const State& state, Workspace& space, Span<const DipoleHistory> history) {
    const Span<const Atom> atoms = space.atoms.span();
    const Span<const Induced<double>> field = space.field.span();
    const Span<Induced<double>> dipoles = space.dipoles.overwrite(field.size);
    const std::uint64_t step = state.step;
    const std::uint32_t substep = state.substep;
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        const double alpha = atoms[i].polarizability;
        const bool known = !history.empty() && history[i].count > 0 && alpha > 0;
        dipoles[i] = known ? history[i].guess(step, substep)
                           : Induced<double>{alpha * field[i].d, alpha * field[i].p};
    });
}

/// Turns torques into forces on the frames' members, and stores all results.
void conclude(const State& state, Workspace& space, Span<const int> frames, Span<Findings> findings,
              Span<DipoleHistory> history, const ForceOutput& out) {
    const int n = state.particles.owned();
    const Span<const Atom> atoms = space.atoms.span();
    const Span<const Load<double>> loads = space.loads.span();
    const Span<const Induced<double>> field = space.field.span(), dipoles = space.dipoles.span(),
                                      residual = space.residual.span();
    const Span<Vec3> own = space.torques.overwrite(n);
    const std::uint64_t step = state.step;
    const std::uint32_t substep = state.substep;
    backend::for_each(n, [=] HX_KERNEL(int i) {
        own[i] = torque_on(atoms[i].pole, loads[i].slope, loads[i].curvature);
        // Including the residual makes the energy's error of second order in the tolerance.
        const double energy =
            -(dot(dipoles[i].d, field[i].p) + dot(dipoles[i].p, residual[i].d)) / 2;
        findings[i] = {dipoles[i].d, atoms[i].pole.d, energy, findings[i].mesh_energy};
        if (out.routine && !history.empty()) history[i].record(step, substep, dipoles[i]);
    });
    state.spread(space.torques);
    const Span<const Vec3> torques = space.torques.span();
    const GroupWalk<6> groups(state, group_kind::compound);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        Vec3 force = loads[i].force;
        Virial virial = loads[i].virial;
        groups(i, [&](const Term<6>& term, int) {
            if (frames[term.type] == Frame::none) return;
            const Frame::Push push =
                Frame(groups, term, frames[term.type]).push(torques[term.member[0]], term.place);
            if (!(dot(push.force, push.force) < infinity)) return;  // a bad frame, already reported
            force += push.force;
            virial = virial + 0.5 * both_ways(push.lever, push.force);
        });
        out.put(i, force,
                loads[i].energy + findings[i].mesh_energy + findings[i].polarization_energy,
                virial);
    });
}

template <class T>
T* room_for(Array<std::byte>& array, std::size_t count) {
    return reinterpret_cast<T*>(array.overwrite(count * sizeof(T)).data);
}

}  // namespace amoeba

void Multipoles::configure(std::span<const double> atoms, std::span<const int> frames,
                           std::span<const double> scales, const MeshSettings& mesh) {
    atoms_.upload(atoms);
    frames_.upload(frames);
    scales_.upload(scales);
    mesh_ = mesh;
    std::vector<double> ranges;
    for (const amoeba::Atom& atom : std::span(reinterpret_cast<const amoeba::Atom*>(atoms.data()),
                                              atoms.size_bytes() / sizeof(amoeba::Atom))) {
        if (const double smearing = atom.thole * atom.sharpness * atom.sharpness;
            atom.polarizability > 0 && smearing > 0)
            ranges.push_back(std::cbrt(amoeba::faint_damping / smearing));
    }
    std::ranges::sort(ranges);
    damped_range_ = ranges.empty() ? 0 : ranges[ranges.size() / 2];
    space_.coarse.configure(mesh);
    space_.fine.configure(mesh);
}

template <class Real>
void Multipoles::evaluate(const State& state, Mesh<Real>& mesh, const ForceOutput& out) {
    using namespace amoeba;
    const int n = state.particles.owned();
    const Surroundings<Real> near = survey<Real>(state);
    if (sizeof(Real) == 4) order_rows(near, damped_range_);
    turn_to_laboratory(state, atoms_.as<const Atom>().data, frames_.span(), space_.atoms);
    const GroupWalk<2> bonded(state, group_kind::pair);
    const SpecialPairs special{bonded,
                               n,
                               scales_.as<const Scales>().data,
                               space_.atoms.span().data,
                               mesh_.kappa,
                               r_on,
                               cutoff(),
                               space_.special_coupling.overwrite(bonded.terms.term.size).data};
    const std::size_t couplings = std::size_t{2} * table_.row_count() * near.rows.bundle;
    const bool cached = mutual && static_cast<double>(couplings * sizeof(Real)) <=
                                      cache_limit * static_cast<double>(backend::memory_size());
    const RealSpace<Real> pairs{near,
                                special,
                                space_.atoms.span().data,
                                static_cast<Real>(mesh_.kappa),
                                static_cast<Real>(r_on),
                                room_for<Quad<Real>>(space_.slot_poles, 3 * near.slots.size),
                                room_for<Quad<Real>>(space_.slot_dipoles, 2 * near.slots.size),
                                cached ? room_for<Real>(space_.coupling, couplings) : nullptr,
                                space_.depth.overwrite(n).data};
    const Reciprocal<Real> waves{state, mesh, pairs.atoms, mesh_.kappa};
    const bool periodic = mesh_.order > 0;

    if (periodic) mesh.locate(state, list());
    findings.assign_zeros(n);
    pairs.raise_pairs_in_range();
    pairs.load_poles();
    pairs.permanent_field(space_.field.overwrite(n));
    if (periodic) waves.permanent_field(space_.field.span(), findings.span());

    const Span<DipoleHistory> past =
        mutual ? state.particles.history(history, sizeof(DipoleHistory)).as<DipoleHistory>()
               : Span<DipoleHistory>{};
    guess_dipoles(state, space_, past);
    space_.residual.assign_zeros(n);
    const auto field_of = [&](Array<Induced<double>>& source, Span<Induced<double>> field) {
        state.spread(source);
        pairs.dipole_field(source.span(), field);
        if (periodic) waves.dipole_field(source.span(), field);
    };
    const int taken =
        mutual ? induce(state, space_, field_of, special, tolerance, most_iterations) : 0;
    if (out.routine) iterations = taken;

    state.spread(space_.dipoles);
    pairs.forces(space_.dipoles.span(), mutual, out.observed(), space_.loads.overwrite(n));
    if (periodic) {
        waves.template add_forces<2>(space_.dipoles.span(), 0.5, out.observed(),
                                     space_.loads.span());
        waves.template add_forces<1>(space_.dipoles.span(), mutual ? -0.5 : 0.5, out.observed(),
                                     space_.loads.span());
    }
    conclude(state, space_, frames_.span(), findings.span(), past, out);
}

void Multipoles::compute(const State& state, const ForceOutput& out) {
    if (!acts() || state.total_particles == 0) return contribute_nothing(out);
    precision() == Precision::mixed ? evaluate(state, space_.coarse, out)
                                    : evaluate(state, space_.fine, out);
}

}  // namespace hx
