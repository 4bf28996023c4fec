// Solves (1 / alpha - T) mu = E for both sets of induced dipoles mu, where alpha is the
// polarisability, T gives the field of the dipoles, and E is that of the permanent multipoles. The
// method is conjugate gradients. Its preconditioner is alpha + w alpha T alpha, with T cut down to
// the special pairs, which are bonded and so the most strongly coupled. With w = 1 those are the
// first terms of the inverse's series; a lower w keeps it positive definite.
#pragma once

#include "base/errors.hpp"
#include "force/amoeba/special_pairs.hpp"
#include "state/blame.hpp"
#include "state/sums.hpp"

namespace hx::amoeba {

/// A particle's induced dipoles at the last few steps, newest first, from which the solver starts.
struct DipoleHistory {
    static constexpr int depth = 6;

    std::uint64_t step;
    std::uint32_t substep, count;
    Induced<float> past[depth];

    /// Extrapolates with Kolafa's predictor (J. Comput. Chem. 25, 335) if the history is full and
    /// leads up to this step. Otherwise it returns the newest dipoles.
    HX_DEVICE Induced<double> guess(std::uint64_t now, std::uint32_t now_substep) const {
        constexpr double weights[] = {22. / 7, -55. / 14, 55. / 21, -22. / 21, 5. / 21, -1. / 42};
        const bool ahead =
            count == depth && now - step <= 1 && (now != step || now_substep != substep);
        Induced<double> sum{};
        HX_UNROLL for (int k = 0; k < depth; ++k) {
            const double weight = ahead ? weights[k] : k == 0 ? 1 : 0;
            sum = {sum.d + weight * vector_cast<double>(past[k].d),
                   sum.p + weight * vector_cast<double>(past[k].p)};
        }
        return sum;
    }

    HX_DEVICE void record(std::uint64_t now, std::uint32_t now_substep,
                          const Induced<double>& dipoles) {
        if (count > 0 && now == step && now_substep == substep) return;
        for (int k = depth - 1; k > 0; --k) past[k] = past[k - 1];
        past[0] = {vector_cast<float>(dipoles.d), vector_cast<float>(dipoles.p)};
        count = now - step > 1 ? 1 : count < depth ? count + 1 : depth;
        step = now;
        substep = now_substep;
    }
};

using DipoleField =
    std::function<void(Array<Induced<double>>& source, Span<Induced<double>> field)>;

inline std::runtime_error diverged(const State& state, const Workspace& space, int iterations,
                                   double error, double tolerance) {
    const Span<const Atom> atoms = space.atoms.span();
    const Span<const Induced<double>> residual = space.residual.span();
    const Span<double> score = state.scores.overwrite(state.particles.owned());
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        score[i] = nan_to_infinity(atoms[i].polarizability *
                                   (norm(residual[i].d) + norm(residual[i].p)) / 2);
    });
    const Culprit worst = find_culprit(state, score);
    return std::runtime_error(
        text("At step ", state.step, ", the induced dipoles have not converged in ", iterations,
             " iterations. The residual is ", error, " against a tolerance of ", tolerance,
             ", and is worst, at ", worst.score, ", for the particle with tag ", worst.tag, "."));
}

/// Puts the preconditioned residual into `space.product`. For d and p, returns its product with the
/// residual, and then the square of the dipoles that the residual alone would induce.
inline std::array<double, 4> precondition_residual(const State& state, Workspace& space,
                                                   const SpecialPairs& pairs) {
    constexpr double weight = 0.5;
    const SpecialPairs special = pairs;
    const Span<const Atom> atoms = space.atoms.span();
    const Span<const Induced<double>> residual = space.residual.span();
    const Span<Induced<double>> own = space.induced.overwrite(residual.size),
                                product = space.product.span();
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        own[i] = {atoms[i].polarizability * residual[i].d, atoms[i].polarizability * residual[i].p};
    });
    state.spread(space.induced);
    const Span<const Induced<double>> induced = space.induced.span();
    return total_everywhere<4>(state, "the induced dipoles", [=] HX_KERNEL(int i) -> Totals<4> {
        const Induced<double> mu = induced[i], field = special.dipole_field(i, induced);
        const double scale = weight * atoms[i].polarizability;
        const Induced<double> z = product[i] = {mu.d + scale * field.d, mu.p + scale * field.p};
        return {
            {},
            {dot(z.d, residual[i].d), dot(z.p, residual[i].p), dot(mu.d, mu.d), dot(mu.p, mu.p)}};
    });
}

/// Iterates from the guess in `space.dipoles` until the error is below `tolerance`, and returns the
/// number of iterations. The last residual stays in `space.residual`. Throws after `most`
/// iterations.
inline int induce(const State& state, Workspace& space, const DipoleField& field_of,
                  const SpecialPairs& pairs, double tolerance, int most) {
    constexpr std::string_view label = "the induced dipoles";
    const int n = state.particles.owned();
    const Span<const Atom> atoms = space.atoms.span();
    const Span<const Induced<double>> field = space.field.span();
    const Span<Induced<double>> residual = space.residual.overwrite(n),
                                product = space.product.overwrite(n);
    field_of(space.dipoles, product);
    const Span<Induced<double>> dipoles = space.dipoles.span();
    backend::for_each(n, [=] HX_KERNEL(int i) {
        const double alpha = atoms[i].polarizability;
        residual[i] = alpha == 0
                          ? Induced<double>{}
                          : Induced<double>{field[i].d + product[i].d - 1 / alpha * dipoles[i].d,
                                            field[i].p + product[i].p - 1 / alpha * dipoles[i].p};
    });
    auto size = precondition_residual(state, space, pairs);
    const auto ratio = [](double top, double bottom) { return top == 0 ? 0 : top / bottom; };
    double memory_d = 0, memory_p = 0;
    space.direction.assign_zeros(n);
    for (int iteration = 0;; ++iteration) {
        const double error =
            std::sqrt(std::max(size[2], size[3]) / static_cast<double>(state.total_particles));
        if (error < tolerance) return iteration;
        if (iteration == most || !std::isfinite(size[0] + size[1]))
            throw diverged(state, space, iteration, error, tolerance);
        const Span<Induced<double>> next = space.direction.span();
        backend::for_each(n, [=] HX_KERNEL(int i) {
            next[i] = {product[i].d + memory_d * next[i].d, product[i].p + memory_p * next[i].p};
        });
        field_of(space.direction, product);
        const Span<const Induced<double>> direction = space.direction.span();
        const auto curvature = total_everywhere<2>(state, label, [=] HX_KERNEL(int i) -> Totals<2> {
            const double alpha = atoms[i].polarizability;
            product[i] = alpha == 0 ? Induced<double>{}
                                    : Induced<double>{1 / alpha * direction[i].d - product[i].d,
                                                      1 / alpha * direction[i].p - product[i].p};
            return {{}, {dot(direction[i].d, product[i].d), dot(direction[i].p, product[i].p)}};
        });
        const double step_d = ratio(size[0], curvature[0]), step_p = ratio(size[1], curvature[1]);
        backend::for_each(n, [=] HX_KERNEL(int i) {
            dipoles[i] = {dipoles[i].d + step_d * direction[i].d,
                          dipoles[i].p + step_p * direction[i].p};
            residual[i] = {residual[i].d - step_d * product[i].d,
                           residual[i].p - step_p * product[i].p};
        });
        const auto left = precondition_residual(state, space, pairs);
        memory_d = ratio(left[0], size[0]);
        memory_p = ratio(left[1], size[1]);
        size = left;
    }
}

}  // namespace hx::amoeba
