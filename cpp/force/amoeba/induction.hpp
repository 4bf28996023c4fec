// Solves (1 / alpha - T) mu = E for both sets of induced dipoles mu, where alpha is the
// polarisability, T gives the field of the dipoles, and E is that of the permanent multipoles. The
// method is conjugate gradients. Its preconditioner is alpha + w alpha T alpha, with T cut down to
// the special pairs, which are bonded and so the most strongly coupled. With w = 1 those are the
// first terms of the inverse's series; a lower w keeps it positive definite.
#pragma once

#include "base/errors.hpp"
#include "force/amoeba/real_space.hpp"
#include "force/amoeba/reciprocal.hpp"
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
    template <class Real>
    HX_DEVICE Induced<Real> guess(std::uint64_t now, std::uint32_t now_substep) const {
        constexpr double weights[] = {22. / 7, -55. / 14, 55. / 21, -22. / 21, 5. / 21, -1. / 42};
        const bool ahead =
            count == depth && now - step <= 1 && (now != step || now_substep != substep);
        Induced<Real> sum{};
        HX_UNROLL for (int k = 0; k < depth; ++k) {
            const Real weight = ahead ? static_cast<Real>(weights[k]) : k == 0 ? 1 : 0;
            sum = sum + weight * Induced<Real>{vector_cast<Real>(past[k].d),
                                               vector_cast<Real>(past[k].p)};
        }
        return sum;
    }

    template <class Real>
    HX_DEVICE void record(std::uint64_t now, std::uint32_t now_substep,
                          const Induced<Real>& dipoles) {
        if (count > 0 && now == step && now_substep == substep) return;
        for (int k = depth - 1; k > 0; --k) past[k] = past[k - 1];
        past[0] = {vector_cast<float>(dipoles.d), vector_cast<float>(dipoles.p)};
        count = now - step > 1 ? 1 : count < depth ? count + 1 : depth;
        step = now;
        substep = now_substep;
    }
};

/// Judges the residual by its sums: for d and p, its product with the preconditioned residual, and
/// then the square of the dipoles that it alone would induce.
template <class Real>
struct Judge {
    Progress<Real>*progress, *for_host;
    double particles, tolerance;
    int most;
    bool first;

    HX_DEVICE void operator()(const std::array<double, 4>& sums) const {
        Progress<Real>& p = *progress;
        p.iterations = first ? 0 : p.iterations + 1;
        p.error = std::sqrt((sums[2] < sums[3] ? sums[3] : sums[2]) / particles);
        HX_UNROLL for (int k = 0; k < 2; ++k) {
            p.memory[k] = first || sums[k] == 0 ? 0 : static_cast<Real>(sums[k] / p.size[k]);
            p.size[k] = sums[k];
        }
        const bool hopeless = p.iterations == most || !(std::fabs(sums[0] + sums[1]) < infinity);
        p.ended = p.error < tolerance || hopeless ? 1 : 0;
        *for_host = p;
    }
};

/// Finds the step to the minimum along the direction, from the curvatures there.
template <class Real>
struct FindStep {
    Progress<Real>* progress;

    HX_DEVICE void operator()(const std::array<double, 2>& curvature) const {
        HX_UNROLL for (int k = 0; k < 2; ++k) progress->step[k] =
            progress->size[k] == 0 ? 0 : static_cast<Real>(progress->size[k] / curvature[k]);
    }
};

template <class Real>
struct Induction {
    using Dipoles = Induced<Real>;
    static constexpr std::string_view label = "the induced dipoles";

    const State& state;
    Workspace<Real>& space;
    const RealSpace<Real>& pairs;
    const Reciprocal<Real>* waves;  // null without a mesh
    double tolerance;
    int most;

    /// Iterates from the guess in `space.dipoles` until the error is below the tolerance, and
    /// returns the number of iterations. The last residual stays in `space.residual`. The host asks
    /// the device only after it has queued the `expected` iterations, of which those that turn out
    /// to be needless do nothing.
    int solve(int expected) const {
        start();
        const bool ahead = state.ranks->size() == 1 && backend::can_queue();
        for (int k = 0; ahead && k < expected; ++k)
            backend::unless(&space.progress.span().data->ended, [&] { iterate(); });
        for (;; iterate()) {
            backend::await_results();
            const Progress<Real> progress = *space.told();
            if (progress.error < tolerance) return progress.iterations;
            if (progress.ended != 0) throw diverged(progress);
        }
    }

    /// Writes the field of loaded dipoles to `space.product`, but for that of the special pairs.
    void find_field(Span<const Dipoles> source) const {
        pairs.dipole_field(space.product.span());
        if (waves != nullptr) waves->dipole_field(source, space.product.span());
    }

    void start() const {
        const int n = state.particles.owned();
        const SpecialPairs<Real> special = pairs.special;
        const Span<const Dipoles> field = space.field.span();
        const Span<Dipoles> residual = space.residual.overwrite(n),
                            product = space.product.overwrite(n), own = space.induced.overwrite(n);
        space.progress.overwrite(1);
        state.spread(space.dipoles);
        const Span<const Dipoles> dipoles = space.dipoles.span();
        pairs.load_dipoles(dipoles);
        find_field(dipoles);
        backend::for_each(n, [=] HX_KERNEL(int i) {
            const Real alpha = special.atoms[i].polarizability;
            const Dipoles left = alpha == 0
                                     ? Dipoles{}
                                     : field[i] + product[i] + special.dipole_field(i, dipoles) +
                                           -1 / alpha * dipoles[i];
            residual[i] = left;
            own[i] = alpha * left;
        });
        precondition(true);
    }

    /// Puts the preconditioned residual into `space.product`. `space.induced` must have the dipoles
    /// that the residual induces.
    void precondition(bool first) const {
        const SpecialPairs<Real> special = pairs.special;
        state.spread(space.induced);
        const Span<const Dipoles> residual = space.residual.span(), induced = space.induced.span();
        const Span<Dipoles> product = space.product.span();
        total_everywhere_then<4>(
            state, label,
            [=] HX_KERNEL(int i) -> Totals<4> {
                constexpr Real weight = 0.5;
                const Real scale = weight * special.atoms[i].polarizability;
                const Dipoles mu = induced[i], r = residual[i];
                const Dipoles z = product[i] = mu + scale * special.dipole_field(i, induced);
                return {{}, {dot(z.d, r.d), dot(z.p, r.p), dot(mu.d, mu.d), dot(mu.p, mu.p)}};
            },
            Judge<Real>{space.progress.span().data, space.told(),
                        static_cast<double>(state.total_particles), tolerance, most, first});
    }

    /// Finds the next direction, for the ghosts too, and loads it.
    void turn() const {
        state.spread(space.product);
        std::swap(space.direction, space.last_direction);
        const Span<const Dipoles> descent = space.product.span(),
                                  last = space.last_direction.span();
        const Span<Dipoles> next = space.direction.overwrite(descent.size);
        const Progress<Real>* progress = space.progress.span().data;
        const RealSpace<Real> s = pairs;
        const int all = static_cast<int>(next.size), slots = static_cast<int>(s.near.slots.size);
        backend::for_each(std::max(all, slots), [=] HX_KERNEL(int k) {
            const auto of = [&](int i) {
                const Dipoles kept = progress->iterations == 0 ? Dipoles{} : last[i];
                return descent[i] +
                       Dipoles{progress->memory[0] * kept.d, progress->memory[1] * kept.p};
            };
            if (k < all) next[k] = of(k);
            if (k < slots) s.load_dipole(k, of(s.near.slots[k].particle));
        });
        space.product.resize(state.particles.owned());
    }

    void iterate() const {
        const int n = state.particles.owned();
        const SpecialPairs<Real> special = pairs.special;
        Progress<Real>* progress = space.progress.span().data;
        turn();
        const Span<const Dipoles> direction = space.direction.span();
        const Span<Dipoles> product = space.product.span();
        find_field(direction);
        total_everywhere_then<2>(
            state, label,
            [=] HX_KERNEL(int i) -> Totals<2> {
                const Real alpha = special.atoms[i].polarizability;
                const Dipoles along = direction[i],
                              field = product[i] + special.dipole_field(i, direction);
                const Dipoles change = product[i] =
                    alpha == 0 ? Dipoles{} : 1 / alpha * along + Real{-1} * field;
                return {{}, {dot(along.d, change.d), dot(along.p, change.p)}};
            },
            FindStep<Real>{progress});
        const Span<Dipoles> dipoles = space.dipoles.span(), residual = space.residual.span(),
                            own = space.induced.overwrite(n);
        backend::for_each(n, [=] HX_KERNEL(int i) {
            const auto stepped = [&](const Dipoles& x) {
                return Dipoles{progress->step[0] * x.d, progress->step[1] * x.p};
            };
            const Dipoles left = residual[i] + Real{-1} * stepped(product[i]);
            dipoles[i] = dipoles[i] + stepped(direction[i]);
            residual[i] = left;
            own[i] = special.atoms[i].polarizability * left;
        });
        precondition(false);
    }

    std::runtime_error diverged(const Progress<Real>& progress) const {
        const Span<const Dipoles> induced = space.induced.span();
        const Span<double> score = state.scores.overwrite(state.particles.owned());
        backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
            score[i] = nan_to_infinity((norm(vector_cast<double>(induced[i].d)) +
                                        norm(vector_cast<double>(induced[i].p))) /
                                       2);
        });
        const Culprit worst = find_culprit(state, score);
        return std::runtime_error(
            text("At step ", state.step, ", the induced dipoles have not converged in ",
                 progress.iterations, " iterations. The residual is ", progress.error,
                 " against a tolerance of ", tolerance, ", and is worst, at ", worst.score,
                 ", for the particle with tag ", worst.tag, "."));
    }
};

}  // namespace hx::amoeba
