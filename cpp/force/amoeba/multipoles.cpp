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
template <class Real>
void turn_to_laboratory(const State& state, const Atom<Real>* by_type, Span<const int> frames,
                        Array<Atom<Real>>& turned) {
    const GroupWalk<6> groups(state, group_kind::compound);
    const Span<const int> type = state.particles.type.span();
    const Span<const std::uint32_t> tag = state.particles.tag.span();
    const Span<Atom<Real>> atoms = turned.overwrite(state.particles.owned());
    const Alarm alarm = state.alarm();
    const char* complaint = "defines no frame: it has too few members, or they are in a line";
    const char* too_long =
        "is a frame that nears half the box, where its nearest images would be others";
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        Atom<Real> atom = by_type[type[i]];
        groups(i, [&](const Term<6>& term, int) {
            const int kind = frames[term.type];
            if (term.place != 0 || kind == FrameKind::none) return;
            const auto complain = [&](const char* reason, Vector3<Real> arm) {
                std::uint32_t tags[6];
                for (int m = 0; m < 6; ++m) tags[m] = tag[term.member[m]];
                alarm.raise(reason, group_kind::compound, tags, norm(vector_cast<double>(arm)));
            };
            const Frame<Real> frame(groups, term, kind);
            HX_UNROLL for (int m = 0; m < 3; ++m) {
                if (nears_half_box(*groups.box, vector_cast<double>(frame.arm(m))))
                    complain(too_long, frame.arm(m));
            }
            const Pole<Real> pole = frame.to_laboratory(by_type[type[i]].pole);
            const int needed = kind == FrameKind::z_only ? 2 : kind < FrameKind::z_bisect ? 3 : 4;
            if (term.size() >= needed && dot(pole.d, pole.d) < Real(infinity)) {
                atom.pole = pole;
            } else {
                complain(complaint, frame.arm(0));
            }
        });
        atoms[i] = atom;
    });
    state.spread(turned);
}

template <class Real>
void guess_dipoles(const State& state, Workspace<Real>& space, Span<const DipoleHistory> history) {
    const Span<const Atom<Real>> atoms = space.atoms.span();
    const Span<const Induced<Real>> field = space.field.span();
    const Span<Induced<Real>> dipoles = space.dipoles.overwrite(field.size);
    const std::uint64_t step = state.step;
    const std::uint32_t substep = state.substep;
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        const Real alpha = atoms[i].polarizability;
        const bool known = !history.empty() && history[i].count > 0 && alpha > 0;
        dipoles[i] = known ? history[i].template guess<Real>(step, substep) : alpha * field[i];
    });
}

/// Turns torques into forces on the frames' members, and stores all results.
template <class Real>
void conclude(const State& state, Workspace<Real>& space, Span<const int> frames,
              Span<Findings> findings, Span<DipoleHistory> history, const ForceOutput& out) {
    const int n = state.particles.owned();
    const Span<const Atom<Real>> atoms = space.atoms.span();
    const Span<const Load<Real>> loads = space.loads.span();
    const Span<const Induced<Real>> field = space.field.span(), dipoles = space.dipoles.span(),
                                    residual = space.residual.span();
    const Span<Vector3<Real>> own = space.torques.overwrite(n);
    const std::uint64_t step = state.step;
    const std::uint32_t substep = state.substep;
    backend::for_each(n, [=] HX_KERNEL(int i) {
        own[i] = torque_on(atoms[i].pole, loads[i].slope, loads[i].curvature);
        // Including the residual makes the energy's error of second order in the tolerance.
        const Real energy = -(dot(dipoles[i].d, field[i].p) + dot(dipoles[i].p, residual[i].d)) / 2;
        findings[i] = {vector_cast<double>(dipoles[i].d), vector_cast<double>(atoms[i].pole.d),
                       energy, findings[i].mesh_energy};
        if (out.routine && !history.empty()) history[i].record(step, substep, dipoles[i]);
    });
    state.spread(space.torques);
    const Span<const Vector3<Real>> torques = space.torques.span();
    const GroupWalk<6> groups(state, group_kind::compound);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        Vector3<Real> force = loads[i].force;
        Symmetric<Real> virial = loads[i].virial;
        groups(i, [&](const Term<6>& term, int) {
            if (frames[term.type] == FrameKind::none) return;
            const auto push = Frame<Real>(groups, term, frames[term.type])
                                  .push(torques[term.member[0]], term.place);
            if (!(dot(push.force, push.force) < Real(infinity)))
                return;  // a bad frame, already reported
            force += push.force;
            virial = virial + both_ways(Real(0.5) * push.lever, push.force);
        });
        out.put(i, vector_cast<double>(force),
                loads[i].energy + findings[i].mesh_energy + findings[i].polarization_energy,
                symmetric_cast<double>(virial));
    });
}

}  // namespace amoeba

void Multipoles::configure(std::span<const double> atoms, std::span<const int> frames,
                           std::span<const double> scales, const MeshSettings& mesh) {
    atoms_.upload(atoms, precision());
    frames_.upload(frames);
    scales_.upload(scales, precision());
    mesh_ = mesh;
    std::vector<double> ranges;
    for (const amoeba::Atom<double>& atom :
         std::span(reinterpret_cast<const amoeba::Atom<double>*>(atoms.data()),
                   atoms.size_bytes() / sizeof(amoeba::Atom<double>))) {
        if (const double smearing = atom.thole * atom.sharpness * atom.sharpness;
            atom.polarizability > 0 && smearing > 0)
            ranges.push_back(std::cbrt(amoeba::faint_damping / smearing));
    }
    std::ranges::sort(ranges);
    damped_range_ = ranges.empty() ? 0 : ranges[ranges.size() / 2];
    floats_.mesh.configure(mesh);
    doubles_.mesh.configure(mesh);
}

template <class Real>
void Multipoles::evaluate(const State& state, amoeba::Workspace<Real>& space,
                          const ForceOutput& out) {
    using namespace amoeba;
    const int n = state.particles.owned();
    const Surroundings<Real> near = survey<Real>(state);
    if (sizeof(Real) == 4) order_rows(near, damped_range_);
    turn_to_laboratory(state, reinterpret_cast<const Atom<Real>*>(atoms_.data<Real>()),
                       frames_.span(), space.atoms);
    const GroupWalk<2> bonded(state, group_kind::pair);
    const SpecialPairs<Real> special{bonded,
                                     n,
                                     reinterpret_cast<const Scales<Real>*>(scales_.data<Real>()),
                                     space.atoms.span().data,
                                     static_cast<Real>(mesh_.kappa),
                                     static_cast<Real>(r_on),
                                     near.cutoff,
                                     space.special_coupling.overwrite(bonded.terms.term.size).data};
    const std::size_t couplings = std::size_t{2} * table_.row_count() * near.rows.bundle;
    const bool cached = mutual && static_cast<double>(couplings * sizeof(Real)) <=
                                      cache_limit * static_cast<double>(backend::memory_size());
    const RealSpace<Real> pairs{near,
                                special,
                                space.atoms.span().data,
                                special.kappa,
                                special.r_on,
                                space.slot_poles.overwrite(3 * near.slots.size).data,
                                space.slot_dipoles.overwrite(near.slots.size).data,
                                space.slot_ends.overwrite(near.slots.size).data,
                                cached ? space.coupling.overwrite(couplings).data : nullptr,
                                space.depth.overwrite(n).data};
    const Reciprocal<Real> waves{state, space.mesh, pairs.atoms, special.kappa};
    const bool periodic = mesh_.order > 0;

    if (periodic) space.mesh.locate(state, list());
    findings.overwrite(n);
    if (!periodic) findings.assign_zeros(n);  // for the energy on the mesh
    pairs.raise_pairs_in_range();
    pairs.load_poles();
    pairs.permanent_field(space.field.overwrite(n));
    if (periodic) waves.permanent_field(space.field.span(), findings.span());

    const Span<DipoleHistory> past =
        mutual ? state.particles.history(history, sizeof(DipoleHistory)).as<DipoleHistory>()
               : Span<DipoleHistory>{};
    guess_dipoles(state, space, past);
    if (!mutual) space.residual.assign_zeros(n);
    const Induction<Real> induction{state,     space,          pairs, periodic ? &waves : nullptr,
                                    tolerance, most_iterations};
    const int taken = mutual ? induction.solve(expected_iterations_) : 0;
    if (out.routine) {
        expected_iterations_ = std::max(taken, iterations);  // it often alternates between two
        iterations = taken;
    }

    state.spread(space.dipoles);
    pairs.forces(space.dipoles.span(), mutual, out.observed(), space.loads.overwrite(n));
    if (periodic) {
        waves.template add_forces<2>(space.dipoles.span(), 0.5, out.observed(), space.loads.span());
        waves.template add_forces<1>(space.dipoles.span(), mutual ? -0.5 : 0.5, out.observed(),
                                     space.loads.span());
    }
    conclude(state, space, frames_.span(), findings.span(), past, out);
}

void Multipoles::compute(const State& state, const ForceOutput& out) {
    if (!acts() || state.total_particles == 0) return contribute_nothing(out);
    precision() == Precision::mixed ? evaluate(state, floats_, out)
                                    : evaluate(state, doubles_, out);
}

}  // namespace hx
