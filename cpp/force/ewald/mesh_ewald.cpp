// Spreads point charges onto the mesh, and interpolates their forces.
#include "force/ewald/mesh_ewald.hpp"

#include "force/ewald/stencil.hpp"

namespace hx {

template <class Real>
struct PointCharges {
    Span<const double> charge;

    HX_DEVICE bool is_zero(int i) const { return charge[i] == 0; }
    HX_DEVICE Derivatives<Real, 0> operator()(int i, int /*set*/) const {
        return {{{{static_cast<Real>(charge[i])}}}};
    }
};

/// Interpolates each particle's force and energy from the mesh, and subtracts what the mesh gave
/// the particle with itself. `share` is each particle's part of the mesh's virial.
template <class Real>
void gather_charges(const MeshView<Real>& mesh, double self_energy, double share,
                    Span<const double> charge, const ForceOutput& out) {
    const auto use = [=] HX_KERNEL(int i, int, const Derivatives<Real, 1>& phi) {
        const double q = charge[i];
        const Vector3<Real>* axis = mesh.geometry->axis;
        const Vector3<Real> gradient =
            phi.at[1][0][0] * axis[0] + phi.at[0][1][0] * axis[1] + phi.at[0][0][1] * axis[2];
        const Vec3 force = vector_cast<double>(-static_cast<Real>(q) * gradient);
        if (!out.observed() && !out.force.empty()) return out.put(i, force);
        out.put(i, force, q * (phi.at[0][0][0] - q * self_energy) / 2, mesh.virial_times(share));
    };
    interpolate<1>(mesh, use, charge);
}

void MeshEwald::configure(const MeshSettings& settings) {
    settings_ = settings;
    floats_.mesh.configure(settings);
    doubles_.mesh.configure(settings);
    excluded_.configure(settings, list_->pairs().precision());
}

Span<const double> MeshEwald::charges(const State& state) {
    const Span<const double> own = state.particles.optional<double>("charge"),
                             factor = factors_.span();
    if (factor.empty()) return own;
    const Span<const int> type = state.particles.type.span();
    const Span<double> scaled = scaled_.overwrite(own.size);
    backend::for_each(static_cast<int>(own.size),
                      [=] HX_KERNEL(int i) { scaled[i] = factor[type[i]] * own[i]; });
    return scaled;
}

void MeshEwald::begin(const State& state, const ForceOutput& out) {
    if (settings_.order == 0) return;
    charges_ = charges(state);
    solved_ = backend::queue_is_open() && !out.observed();
    const auto start = [&]<class Real>(Solver<Real>& solver) {
        solver.mesh.locate(state, *list_);
        solver.view = solver.mesh.clear();
        spread<0>(solver.view, PointCharges<Real>{charges_});
        solver.mesh.send(state);
        if (solved_) solver.mesh.solve(state, false);
    };
    branch_.fork([&] { state.precision == Precision::mixed ? start(floats_) : start(doubles_); });
}

void MeshEwald::compute(const State& state, const ForceOutput& out) {
    if (settings_.order == 0) return contribute_nothing(out);
    const auto finish = [&](auto& solver) {
        if (!solved_) solver.mesh.solve(state, out.observed());
        gather_charges(solver.view, mesh_self_energy(settings_),
                       1 / static_cast<double>(state.total_particles), charges_, out);
    };
    branch_.join();
    state.precision == Precision::mixed ? finish(floats_) : finish(doubles_);
    excluded_.subtract(state, *list_, charges_, out);
}

}  // namespace hx
