// Spreads point charges onto the mesh, interpolates their forces, and corrects for excluded pairs.
#include "force/ewald/mesh_ewald.hpp"

#include "base/brick_image.hpp"
#include "base/dual.hpp"
#include "force/ewald/stencil.hpp"

namespace hx {

template <class Real>
struct PointCharges {
    Span<const double> charge;

    HX_DEVICE Derivatives<Real, 0> operator()(int i) const {
        return {{{{static_cast<Real>(charge[i])}}}};
    }
};

/// The energy that the mesh gives two unit charges, as a function of r^2. Without screening it is
/// erf(kappa r) / r.
template <class Real>
HX_DEVICE Dual<double> smooth_part(double r2, double kappa, double alpha) {
    const double x2 = kappa * kappa * r2, offset = alpha / (2 * kappa);
    const double peak = 2 * std::numbers::inv_sqrtpi * kappa;
    if (alpha != 0) {
        if (x2 < 1e-8) return {peak * std::exp(-offset * offset) - alpha * std::erfc(offset), 0};
        const Dual<double> r = sqrt(Dual<double>{r2, 1}), e = exp(alpha * r);
        return 0.5 * (erfc(offset - kappa * r) / e - erfc(kappa * r + offset) * e) / r;
    }
    if (x2 > (sizeof(Real) == 4 ? 1 : 0.05)) {
        const auto x = static_cast<Real>(std::sqrt(x2));
        const double value = std::erf(x) * kappa / x;
        return {value, (peak * std::exp(-x * x) - value) / (2 * r2)};
    }
    // The series of erf(x) / x.
    Dual<double> sum{0, 0};
    double factorial = 3628800;
    HX_UNROLL for (int n = 10; n >= 0; factorial /= n > 0 ? n : 1, --n) {
        sum = {1 / (factorial * (2 * n + 1)) - x2 * sum.value, -sum.value - x2 * sum.slope};
    }
    return {peak * sum.value, peak * kappa * kappa * sum.slope};
}

/// Interpolates each particle's force and energy from the mesh, and subtracts what the mesh gave
/// its excluded pairs and the particle with itself. `share` is each particle's part of the mesh's
/// virial.
template <class Real>
void gather_charges(const State& state, const MeshView<Real>& mesh, const MeshSettings& settings,
                    Virial share, Span<const double> charge, Span<const int> first,
                    Span<const int> partners, double cutoff, const ForceOutput& out) {
    const Span<const Vec3> position = state.particles.position.span();
    const double kappa = settings.kappa, alpha = settings.alpha,
                 safe = 0.49 * state.box.least_width();
    const Box box = state.box;
    const BrickImage brick(box);
    // If the cutoff reaches past half the box, the image must be the one that the list leaves out.
    const bool thin = box.least_width() < 2 * cutoff;
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        const auto phi = interpolate<1>(mesh, position[i]);
        Vec3 gradient = phi.at[1][0][0] * mesh.axis[0] + phi.at[0][1][0] * mesh.axis[1] +
                        phi.at[0][0][1] * mesh.axis[2];
        double potential = phi.at[0][0][0];
        Virial virial{};
        for (int k = first.empty() ? 0 : first[i]; !first.empty() && k < first[i + 1]; ++k) {
            const int j = partners[k];
            if (j < 0) continue;
            Vec3 d = position[i] - position[j];
            if (std::fabs(d.x) + std::fabs(d.y) + std::fabs(d.z) > safe)
                d = thin ? box.shortest(d) : brick(d);
            const Dual<double> u = charge[j] * smooth_part<Real>(dot(d, d), kappa, alpha);
            potential -= u.value;
            gradient -= 2 * u.slope * d;
            if (out.observed()) virial = virial + outer(u.slope * d, d);
        }
        const double q = charge[i];
        if (out.observed()) potential -= q * smooth_part<double>(0, kappa, alpha).value;
        out.put(i, -q * gradient, q * potential / 2, share + q * virial);
    });
}

void MeshEwald::configure(const MeshSettings& settings) {
    settings_ = settings;
    floats_.mesh.configure(settings);
    doubles_.mesh.configure(settings);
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

void MeshEwald::find_partners(const State& state) {
    const Exclusions rules = list_->exclusions();
    const TagMap::View map = state.topology.by_tag();
    const Span<int> partners = partners_.overwrite(rules.partners.size);
    backend::for_each(partners.empty() ? 0 : state.particles.owned(), [=] HX_KERNEL(int i) {
        for (int k = rules.first[i]; k < rules.first[i + 1]; ++k) {
            bool repeated = false;
            for (int m = rules.first[i]; m < k; ++m)
                repeated = repeated || rules.partners[m] == rules.partners[k];
            partners[k] = repeated ? -1 : map.find(rules.partners[k]);
        }
    });
}

void MeshEwald::begin(const State& state) {
    if (settings_.order == 0) return;
    charges_ = charges(state);
    const auto start = [&]<class Real>(Solver<Real>& solver) {
        solver.view = solver.mesh.clear(state, *list_);
        spread<0>(state, solver.view, PointCharges<Real>{charges_});
        solver.mesh.send(state);
    };
    state.precision == Precision::mixed ? start(floats_) : start(doubles_);
}

void MeshEwald::compute(const State& state, const ForceOutput& out) {
    if (settings_.order == 0) return contribute_nothing(out);
    if (std::exchange(generation_, list_->generation()) != list_->generation())
        find_partners(state);
    const auto finish = [&](auto& solver) {
        const Virial share = 1 / static_cast<double>(state.total_particles) *
                             solver.mesh.solve(state, out.observed());
        gather_charges(state, solver.view, settings_, share, charges_, list_->exclusions().first,
                       partners_.span(), list_->reach() - list_->buffer(), out);
    };
    state.precision == Precision::mixed ? finish(floats_) : finish(doubles_);
}

}  // namespace hx
