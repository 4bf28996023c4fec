// Anisotropic pair formulas. `effect` gives the energy of a pair, with the force and the torque on
// its first particle; R points from the second particle to the first. `row` makes the coefficients,
// of which the first is the squared cutoff.
#pragma once

#include "force/pair/recipe.hpp"

namespace hx::aniso {

template <class T>
struct Effect {
    T energy;
    Vector3<T> force, torque;
};

template <class T>
HX_INLINE Vector3<T> vector_of(const Quad<T>& q) {
    return {q.x, q.y, q.z};
}

/// Uniaxial ellipsoids (Allen and Germano, Mol. Phys. 104, 3225).
struct GayBerne {
    enum : int { cutoff2, depth, across, chi, per_width, zeta_cut, shift, stretch, count };
    static constexpr bool whole_orientation = false;

    static std::vector<double> row(std::span<const double> p, double cutoff, bool shifted,
                                   std::size_t pair) {
        const double epsilon = p[0], perpendicular = p[1], parallel = p[2];
        if (epsilon == 0 || cutoff <= 0) return {0, 0, 1, 0, 1, 0, 0, 0};
        const double narrow = 2 * std::min(perpendicular, parallel),
                     wide = 2 * std::max(perpendicular, parallel);
        if (!(narrow > 0)) throw SingularParameters(pair);
        const double a = perpendicular * perpendicular, b = parallel * parallel;
        const double zeta = cutoff / wide, z6 = std::pow(zeta, -6);
        // Not even ellipsoids that lie end to end reach farther than this.
        const double range = std::min(cutoff, wide + narrow * (zeta - 1));
        return {range * range,
                4 * epsilon,
                1 / (2 * a),
                (b - a) / (b + a),
                1 / narrow,
                zeta,
                shifted ? 4 * epsilon * z6 * (z6 - 1) : 0,
                b - a};
    }

    template <class Pair, class T = typename Pair::T>
    HX_DEVICE static Effect<T> effect(const Pair& pair) {
        const auto& c = pair.coefficient;
        const Vector3<T> u = pair.inverse_r * pair.R, e = vector_of(pair.mine),
                         f = vector_of(pair.other);
        const T x = c(chi), lean = x * dot(e, f), scale = x / (T(1) - lean * lean);
        const T eu = dot(e, u), fu = dot(f, u);
        // kappa = H^-1 u, where H is the pair's shape matrix, inverted by Woodbury's identity.
        const Vector3<T> kappa =
            c(across) * (u - scale * ((eu - lean * fu) * e + (fu - lean * eu) * f));
        const T phi = T(0.5) * dot(u, kappa), sigma = inverse_sqrt(phi);
        const T zeta = (pair.r - sigma) * c(per_width) + T(1), inverse = T(1) / zeta;
        const auto inside = zeta < c(zeta_cut);
        const T z3 = inverse * inverse * inverse, z6 = z3 * z3, size = c(depth) * z6;
        const T by_r = where(inside, size * (T(6) - T(12) * z6) * inverse * c(per_width), T(0));
        const T by_phi = T(0.5) * by_r * sigma * sigma * sigma;
        return {where(inside, size * (z6 - T(1)) - c(shift), T(0)),
                -by_r * u - by_phi * pair.inverse_r * (kappa - T(2) * phi * u),
                by_phi * c(stretch) * dot(kappa, e) * cross(e, kappa)};
    }
};

/// Charges and dipoles, times A exp(-kappa r).
struct Dipole {
    enum : int { cutoff2, A, kappa, count };
    static constexpr bool whole_orientation = false;

    static std::vector<double> row(std::span<const double> p, double cutoff, bool, std::size_t) {
        return {p[0] == 0 ? 0 : cutoff * cutoff, p[0], p[1]};
    }

    template <class Pair, class T = typename Pair::T>
    HX_DEVICE static Effect<T> effect(const Pair& pair) {
        const T s = pair.inverse_r, rate = pair.coefficient(kappa),
                screening = pair.coefficient(A) * exp(-(rate * pair.r));
        const Vector3<T> u = s * pair.R, a = vector_of(pair.mine), b = vector_of(pair.other);
        const T au = dot(a, u), bu = dot(b, u), qa = pair.mine.w, qb = pair.other.w, s2 = s * s,
                s3 = s2 * s;
        const T charges = qa * qb * s, mixed = (qa * bu - qb * au) * s2,
                dipoles = (dot(a, b) - T(3) * au * bu) * s3;
        const T energy = charges + mixed + dipoles;
        const Vector3<T> by_u = s2 * (qa * b - qb * a) - T(3) * s3 * (bu * a + au * b);
        const T outwards =
            (charges + T(2) * mixed + T(3) * dipoles + dot(by_u, u)) * s + rate * energy;
        const Vector3<T> field = (qb * s2 + T(3) * bu * s3) * u - s3 * b;
        return {screening * energy, screening * (outwards * u - s * by_u),
                screening * cross(a, field)};
    }
};

/// An isotropic potential, times each particle's sum over its patches of a sigmoid in the cosine
/// (Beltran-Villegas et al., Soft Matter 10, 4593).
template <class Isotropic>
struct Patchy {
    static constexpr int own = int{truncation::count} + int{Isotropic::count};
    static constexpr int edge = own, steepness = own + 1, lowest = own + 2, inverse_range = own + 3;
    static constexpr bool whole_orientation = true;

    static std::vector<double> row(std::span<const double> p, double cutoff, bool shifted,
                                   std::size_t pair) {
        std::vector<double> c = PairRecipe::of<Isotropic>().row(
            p.subspan(2), cutoff, 0, shifted ? PairMode::shift : PairMode::none, pair);
        const auto sigmoid = [&](double x) {
            return 1 / (1 + std::exp(-p[1] * (x - std::cos(p[0]))));
        };
        if (sigmoid(1) == sigmoid(-1) && c[0] > 0) throw SingularParameters(pair);
        c.insert(c.end(), {std::cos(p[0]), p[1], sigmoid(-1),
                           c[0] > 0 ? 1 / (sigmoid(1) - sigmoid(-1)) : 0});
        return c;
    }

    template <class T>
    struct Exposure {
        T value;
        Vector3<T> gradient;  // with respect to the direction
    };

    /// One particle's sum over its patches, for a partner in the direction `towards`.
    template <class Pair, class T = typename Pair::T>
    HX_DEVICE static Exposure<T> exposure(const Pair& pair, const Quad<T>& q, T type,
                                          Vector3<T> towards) {
        const auto& c = pair.coefficient;
        const Vector3<T> local = rotate(-q.w, vector_of(q), towards);
        const T cosine = c(edge), omega = c(steepness), low = c(lowest), scale = c(inverse_range);
        Exposure<T> sum{T(0), {T(0), T(0), T(0)}};
        for (int m = 0; m < pair.vectors_each; ++m) {
            const Quad<T> patch = pair.vector(type, m);
            const T x = omega * (cosine - dot(vector_of(patch), local));
            const T s = T(1) / (T(1) + exp(where(x < T(60), x, T(60))));
            sum.value = sum.value + patch.w * scale * (s - low);
            sum.gradient += patch.w * scale * omega * s * (T(1) - s) * vector_of(patch);
        }
        return {sum.value, rotate(q.w, vector_of(q), sum.gradient)};
    }

    template <class Pair, class T = typename Pair::T>
    HX_DEVICE static Effect<T> effect(const Pair& pair) {
        T c[own];
        HX_UNROLL for (int n = 0; n < own; ++n) c[n] = pair.coefficient(n);
        const PairTerm<T> term =
            truncated<Isotropic>(pair.r * pair.r, c, PairInputs<T, float>{}, false);
        const Vector3<T> u = pair.inverse_r * pair.R;
        const Exposure<T> a = exposure(pair, pair.mine, pair.my_type, T(-1) * u),
                          b = exposure(pair, pair.other, pair.other_type, u);
        const Vector3<T> by_u = term.energy * (a.value * b.gradient - b.value * a.gradient);
        return {a.value * b.value * term.energy,
                a.value * b.value * term.force_over_r * pair.R -
                    pair.inverse_r * (by_u - dot(by_u, u) * u),
                term.energy * b.value * cross(a.gradient, u)};
    }
};

}  // namespace hx::aniso
