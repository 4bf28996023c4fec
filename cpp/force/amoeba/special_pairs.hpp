// Sums over the special pairs of multipoles, which have scale factors.
#pragma once

#include "force/amoeba/multipoles.hpp"
#include "lanes.hpp"
#include "primitives.hpp"

namespace hx::amoeba {

/// Each lane has one particle, and goes through that particle's pairs.
template <class Real>
struct SpecialPairs {
    using L = backend::Lanes<Real>;
    using T = typename L::T;

    GroupWalk<2> walk;
    int owned;
    const Scales<Real>* scales;
    const Atom<Real>* atoms;
    Real kappa, r_on, r_cut;
    SpecialCoupling<Real>* coupling;  // by term

    /// Reads a struct of numbers for each lane, as the same struct of lanes.
    template <class InLanes, class Of>
    HX_DEVICE static InLanes gather(const Of& of) {
        if constexpr (L::width == 1) return of(0);
        constexpr int count = sizeof(InLanes) / sizeof(T);
        T numbers[count];
        HX_UNROLL for (int n = 0; n < count; ++n) numbers[n] =
            L::generate([&](int lane) { return reinterpret_cast<const Real*>(&of(lane))[n]; });
        InLanes result;
        std::memcpy(&result, numbers, sizeof result);
        return result;
    }
    /// The reverse, which adds to the structs of the run's real particles.
    template <class InLanes, class Plain>
    HX_DEVICE void add_to(const InLanes& sums, int first, Span<Plain> results) const {
        constexpr int count = sizeof(InLanes) / sizeof(T);
        Real values[count][L::width];
        std::memcpy(values, &sums, sizeof values);
        for (int lane = 0; lane < L::width && first + lane < owned; ++lane) {
            HX_UNROLL for (int n = 0; n < count; ++n) reinterpret_cast<Real*>(
                &results[first + lane])[n] += values[n][lane];
        }
    }

    /// One pair of each lane. A lane that has run out has the term -1, and a taper of 0.
    struct Pairs {
        int term[L::width], i[L::width], j[L::width];
        Atom<T> mine, other;
        Vector3<T> R;
        Dual<T> fade;
        Scales<T> scale;
    };

    /// Calls visit(pairs, kernels) until every lane of the run has had all of its pairs.
    template <class Visit>
    HX_DEVICE void for_pairs(int first, const Visit& visit) const {
        const Terms<2>& terms = walk.terms;
        Pairs p;
        int most = 0;
        HX_UNROLL for (int lane = 0; lane < L::width; ++lane) {
            const int i = p.i[lane] = first + lane < owned ? first + lane : first;
            const int count = terms.first[i + 1] - terms.first[i];
            most = count > most ? count : most;
        }
        p.mine = gather<Atom<T>>([&](int lane) -> auto& { return atoms[p.i[lane]]; });
        for (int k = 0; k < most; ++k) {
            int type[L::width];
            Vector3<Real> R[L::width];
            HX_UNROLL for (int lane = 0; lane < L::width; ++lane) {
                const int t = terms.first[p.i[lane]] + k;
                const bool real = t < terms.first[p.i[lane] + 1] && terms.term[t].place != 2;
                p.term[lane] = real ? t : -1;
                p.j[lane] = real ? terms.term[t].member[1 - terms.term[t].place] : p.i[lane];
                type[lane] = real ? terms.term[t].type : 0;
                R[lane] = vector_cast<Real>(walk.from_to(p.j[lane], p.i[lane]));
            }
            p.other = gather<Atom<T>>([&](int lane) -> auto& { return atoms[p.j[lane]]; });
            p.scale = gather<Scales<T>>([&](int lane) -> auto& { return scales[type[lane]]; });
            p.R = L::load(R);
            const auto real = T(0) <= L::generate([&](int lane) { return p.term[lane]; });
            const T r = where(real, sqrt(dot(p.R, p.R)), T(r_cut));
            const Dual<T> fade = taper(r, r_on, r_cut);
            p.fade = {where(r < T(r_cut), fade.value, T(0)), where(r < T(r_cut), fade.slope, T(0))};
            const T thole = where(p.mine.thole < p.other.thole, p.mine.thole, p.other.thole);
            visit(p, ScaledKernels<T>(r, T(1) / r, kappa,
                                      thole * p.mine.sharpness * p.other.sharpness));
        }
    }

    /// Adds the field of the permanent poles, and fills `coupling`.
    void add_permanent_field(Span<Induced<Real>> field) const {
        const SpecialPairs s = *this;
        backend::for_each_lane<Real>(
            walk.terms.first.empty() ? 0 : owned, [=] HX_KERNEL(int first) {
                Induced<T> sum{nothing<T>(), nothing<T>()};
                const int end = first + L::width < s.owned ? first + L::width : s.owned;
                for (int t = s.walk.terms.first[first]; t < s.walk.terms.first[end]; ++t) {
                    if (s.walk.terms.term[t].place == 2)
                        s.coupling[t] = {};  // a partner is missing
                }
                s.for_pairs(first, [&](const Pairs& p, const ScaledKernels<T>& kernel) {
                    sum.d -= p.fade.value *
                             Source<true, T>(p.other.pole, p.R, kernel.polar(p.scale.d)).gradient();
                    sum.p -= p.fade.value *
                             Source<true, T>(p.other.pole, p.R, kernel.polar(p.scale.p)).gradient();
                    Vector3<Real> R[L::width];
                    Real b[2][L::width];
                    L::store(p.R, R);
                    HX_UNROLL for (int n = 0; n < 2; ++n)
                        L::store(p.fade.value * kernel.polar()[n + 1], b[n]);
                    HX_UNROLL for (int lane = 0; lane < L::width; ++lane) {
                        if (p.term[lane] >= 0)
                            s.coupling[p.term[lane]] = {R[lane], b[0][lane], b[1][lane], p.j[lane]};
                    }
                });
                s.add_to(sum, first, field);
            });
    }

    /// The field at one particle of its partners' dipoles, once `coupling` has been filled.
    HX_DEVICE Induced<Real> dipole_field(int i, Span<const Induced<Real>> source) const {
        Induced<Real> sum{};
        if (walk.terms.first.empty()) return sum;
        for (int k = walk.terms.first[i]; k < walk.terms.first[i + 1]; ++k) {
            const SpecialCoupling<Real>& c = coupling[k];
            const Induced<Real>& mu = source[c.partner];
            sum.d += c.b2 * dot(mu.d, c.R) * c.R - c.b1 * mu.d;
            sum.p += c.b2 * dot(mu.p, c.R) * c.R - c.b1 * mu.p;
        }
        return sum;
    }

    void add_forces(Span<const Induced<Real>> solved, bool mutual, Span<Load<Real>> loads) const {
        const SpecialPairs s = *this;
        backend::for_each_lane<Real>(
            walk.terms.first.empty() ? 0 : owned, [=] HX_KERNEL(int first) {
                const Effect<T> zero = Effect<T>::none();
                Load<T> sum{T(0), zero.slope, zero.slope, zero.curvature, zero.curvature};
                s.for_pairs(first, [&](const Pairs& p, const ScaledKernels<T>& kernel) {
                    const auto my =
                        gather<Induced<T>>([&](int lane) -> auto& { return solved[p.i[lane]]; });
                    const auto their =
                        gather<Induced<T>>([&](int lane) -> auto& { return solved[p.j[lane]]; });
                    const Pole<T>&mine = p.mine.pole, &other = p.other.pole;
                    const T half(0.5);
                    Effect<T> pair = zero;
                    const T energy = pair.template add<true, true>(mine, other, p.R,
                                                                   kernel.permanent(p.scale.m));
                    // Each set of dipoles feels the field that induced the other.
                    pair.add_polar(mine, half * my.d, other, half * their.d, p.R,
                                   kernel.polar(p.scale.p));
                    pair.add_polar(mine, half * my.p, other, half * their.p, p.R,
                                   kernel.polar(p.scale.d));
                    if (mutual) pair.add_mutual(my, their, p.R, kernel.polar());
                    sum.add(pair, energy, p.fade, kernel.bare[0], p.R);
                });
                s.add_to(sum, first, loads);
            });
    }
};

}  // namespace hx::amoeba
