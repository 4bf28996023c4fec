// The interaction of two multipoles through any radial kernel B_0, with B_(n+1) = -B_n' / r
// (Smith, CCP5 Newsletter 46, 18). A pole couples to a potential as q + d . grad + Q : grad grad.
#pragma once

#include "base/dual.hpp"
#include "base/vector.hpp"

namespace hx::amoeba {

template <class T>
struct Pole {
    T q;
    Vector3<T> d;
    Symmetric<T> Q;  // traceless
};

/// AMOEBA's two sets of induced dipoles, or the fields that induce them. The field for d leaves out
/// the atom's polarisation group, and that for p leaves out its bonded neighbours.
template <class T>
struct alignas(alignof(T) > 8 ? alignof(T) : 8) Induced {
    Vector3<T> d, p;

    HX_INLINE friend Induced operator+(const Induced& a, const Induced& b) {
        return {a.d + b.d, a.p + b.p};
    }
    HX_INLINE friend Induced operator*(T s, const Induced& a) { return {s * a.d, s * a.p}; }
};

template <class T>
HX_INLINE Vector3<T> operator*(const Symmetric<T>& m, Vector3<T> v) {
    return {m.xx * v.x + m.xy * v.y + m.xz * v.z, m.xy * v.x + m.yy * v.y + m.yz * v.z,
            m.xz * v.x + m.yz * v.y + m.zz * v.z};
}
template <class T>
HX_INLINE Symmetric<T> scaled(T s, const Symmetric<T>& m) {
    return {s * m.xx, s * m.xy, s * m.xz, s * m.yy, s * m.yz, s * m.zz};
}
template <class T>
HX_INLINE T contract(const Symmetric<T>& a, const Symmetric<T>& b) {
    return a.xx * b.xx + a.yy * b.yy + a.zz * b.zz +
           T(2) * (a.xy * b.xy + a.xz * b.xz + a.yz * b.yz);
}
template <class T>
HX_INLINE Vector3<Vector3<T>> rows_of(const Symmetric<T>& m) {
    return {{m.xx, m.xy, m.xz}, {m.xy, m.yy, m.yz}, {m.xz, m.yz, m.zz}};
}
/// The symmetrised outer product, a b^T + b a^T.
template <class T>
HX_INLINE Symmetric<T> both_ways(Vector3<T> a, Vector3<T> b) {
    return outer(a, b) + outer(b, a);
}
template <class T>
HX_INLINE Vector3<T> nothing() {
    return {T(0), T(0), T(0)};
}

/// The radial functions B_0 to B_5 of one pair.
template <class T>
struct Radial {
    T at[6];

    HX_INLINE const T& operator[](int n) const { return at[n]; }
    HX_INLINE Radial plus(T weight, const Radial& b) const {
        Radial sum;
        HX_UNROLL for (int n = 0; n < 6; ++n) sum.at[n] = at[n] + weight * b[n];
        return sum;
    }
};

/// Falls from 1 to 0 as a quintic, with its derivative.
template <class T, class Real>
HX_INLINE Dual<T> taper(T r, Real start, Real end) {
    if (!(start < end)) return {T(1), T(0)};
    const T window(1 / (end - start)), raw = (T(end) - r) * window;
    const T t = where(raw < T(1), where(T(0) < raw, raw, T(0)), T(1)), rest = T(1) - t;
    return {t * t * t * (T(10) + t * (T(6) * t - T(15))), T(-30) * window * t * t * rest * rest};
}

/// Beyond this value of Thole's exponent, damping changes no radial function by a float's last bit.
inline constexpr int faint_damping = 25;

/// The radial functions of a pair for 1 / r (`bare`) and for Ewald's erfc(kappa r) / r
/// (`screened`).
template <class T>
struct Kernels {
    Radial<T> bare, screened, damping;  // the last is what Thole's smearing adds to the first

    /// `smearing` times r^3 is Thole's exponent.
    template <class Real>
    HX_INLINE Kernels(T r, T inverse_r, Real kappa, T smearing) {
        const T inverse_r2 = inverse_r * inverse_r, x = T(kappa) * r;
        bare.at[0] = inverse_r;
        screened.at[0] = kappa == 0 ? inverse_r : erfc(x) * inverse_r;
        T gaussian =
            kappa == 0 ? T(0) : T(2 * std::numbers::inv_sqrtpi_v<Real> * kappa) * exp(-(x * x));
        HX_UNROLL for (int n = 1; n < 6; ++n) {
            bare.at[n] = T(2 * n - 1) * inverse_r2 * bare[n - 1];
            screened.at[n] = (T(2 * n - 1) * screened[n - 1] + gaussian) * inverse_r2;
            gaussian = T(2 * kappa * kappa) * gaussian;
        }
        const T raw = smearing * r * r * r, u = where(raw < T(50), raw, T(50));
        const T fade = where(raw < T(50), -exp(-u), T(0));
        damping = {{T(0), fade * bare[1], fade * (T(1) + u) * bare[2],
                    fade * (T(1) + u + T(0.6) * u * u) * bare[3],
                    fade * (T(1) + u + T(9. / 35) * u * u * (T(2) + u)) * bare[4], T(0)}};
    }

    HX_INLINE Radial<T> polar() const { return screened.plus(T(1), damping); }
};

/// The same for a pair with scale factors. They apply to the bare interaction, since the mesh adds
/// its part unscaled.
template <class T>
struct ScaledKernels : Kernels<T> {
    Radial<T> excluded;  // minus the mesh's part, erf(kappa r) / r

    template <class Real>
    HX_INLINE ScaledKernels(T r, T inverse_r, Real kappa, T smearing)
        : Kernels<T>(r, inverse_r, kappa, smearing),
          excluded(this->screened.plus(T(-1), this->bare)) {
        // For a close pair that is a small difference of large terms, which floats would lose. It
        // is also -2 kappa (2 kappa^2)^n F_n(x^2) / sqrt(pi), with Boys's functions F, which follow
        // from the series of the highest by a recurrence without differences.
        if constexpr (sizeof(Real) == 4) {
            const T x2 = T(kappa * kappa) * r * r;
            const auto close = x2 < T(4);
            const T twice = where(close, x2 + x2, T(0)), gaussian = exp(T(-0.5) * twice);
            T boys[6], series(1);
            HX_UNROLL for (int k = 18; k > 0; --k) series =
                T(1) + T(1.F / static_cast<float>(11 + 2 * k)) * twice * series;
            boys[5] = T(1.F / 11) * gaussian * series;
            HX_UNROLL for (int n = 4; n >= 0; --n) boys[n] =
                T(1.F / static_cast<float>(2 * n + 1)) * (twice * boys[n + 1] + gaussian);
            Real factor = -2 * std::numbers::inv_sqrtpi_v<Real> * kappa;
            HX_UNROLL for (int n = 0; n < 6; ++n, factor *= 2 * kappa * kappa) excluded.at[n] =
                where(close, T(factor) * boys[n], excluded[n]);
        }
    }

    using Kernels<T>::polar;
    HX_INLINE Radial<T> permanent(T scale) const { return excluded.plus(scale, this->bare); }
    HX_INLINE Radial<T> polar(T scale) const { return permanent(scale).plus(scale, this->damping); }
};

/// The potential of one multipole at the displacement R from it. Unless `Full`, only its dipole
/// counts.
template <bool Full, class T>
struct Source {
    const Pole<T>& pole;
    const Radial<T>& B;
    Vector3<T> R, QR;
    T dR, RQR;

    HX_INLINE Source(const Pole<T>& from, Vector3<T> separation, const Radial<T>& kernel)
        : pole(from),
          B(kernel),
          R(separation),
          QR(Full ? from.Q * R : R),
          dR(dot(from.d, R)),
          RQR(dot(QR, R)) {}

    /// The potential is scalar(0), and the gradient of scalar(n) is vector(n) - R scalar(n + 1).
    HX_INLINE T scalar(int n) const {
        return Full ? pole.q * B[n] + dR * B[n + 1] + RQR * B[n + 2] : dR * B[n + 1];
    }
    HX_INLINE Vector3<T> vector(int n) const {
        return Full ? B[n + 1] * pole.d + T(2) * B[n + 2] * QR : B[n + 1] * pole.d;
    }
    HX_INLINE Vector3<T> gradient() const { return vector(0) - scalar(1) * R; }
};

/// The energy of one pair, and the derivatives that give the force and the torque on one of its
/// ends.
template <class T>
struct Effect {
    T energy;
    Vector3<T> gradient;     // of the energy
    Vector3<T> slope;        // of the potential that the permanent pole feels
    Symmetric<T> curvature;  // of the same, less its trace

    HX_INLINE static Effect none() {
        return {T(0), nothing<T>(), nothing<T>(), outer(nothing<T>(), nothing<T>())};
    }

    /// Adds the interaction of two multipoles, and returns its energy. `MineFull` and `Full` say
    /// whether `mine` and `other` have more than a dipole.
    template <bool MineFull, bool Full>
    HX_INLINE T add(const Pole<T>& mine, const Pole<T>& other, Vector3<T> R, const Radial<T>& B) {
        const Source<Full, T> s(other, R, B);
        const T dR = dot(mine.d, R);
        T u[2];
        HX_UNROLL for (int n = 0; n < 2; ++n) u[n] =
            dot(mine.d, s.vector(n)) - dR * s.scalar(n + 1);
        gradient -= dR * s.vector(1) + s.scalar(1) * mine.d;
        if constexpr (Full) gradient += T(2) * B[2] * (other.Q * mine.d);
        if constexpr (MineFull) {
            const Vector3<T> QR = mine.Q * R;
            const T RQR = dot(QR, R);
            HX_UNROLL for (int n = 0; n < 2; ++n) {
                u[n] = u[n] + mine.q * s.scalar(n) + RQR * s.scalar(n + 2) -
                       T(2) * dot(QR, s.vector(n + 1));
                if constexpr (Full) u[n] = u[n] + T(2) * B[n + 2] * contract(mine.Q, other.Q);
            }
            gradient += mine.q * s.vector(0) + RQR * s.vector(2) +
                        T(2) * (s.scalar(2) * QR - mine.Q * s.vector(1));
            slope += s.gradient();
            curvature = curvature + both_ways(R, T(0.5) * s.scalar(2) * R - s.vector(1));
            if constexpr (Full) {
                gradient -= T(4) * B[3] * (other.Q * QR);
                curvature = curvature + scaled(T(2) * B[2], other.Q);
            }
        }
        gradient -= u[1] * R;
        energy = energy + u[0];
        return u[0];
    }

    /// Adds each end's induced dipole interacting with the other's permanent multipole.
    HX_INLINE void add_polar(const Pole<T>& mine, Vector3<T> my_dipole, const Pole<T>& other,
                             Vector3<T> other_dipole, Vector3<T> R, const Radial<T>& B) {
        add<false, true>({T(0), my_dipole, mine.Q}, other, R, B);
        add<true, false>(mine, {T(0), other_dipole, mine.Q}, R, B);
    }

    HX_INLINE void add_mutual(const Induced<T>& mine, const Induced<T>& other, Vector3<T> R,
                              const Radial<T>& B) {
        add<false, false>({T(0), T(0.5) * mine.d, curvature}, {T(0), other.p, curvature}, R, B);
        add<false, false>({T(0), T(0.5) * mine.p, curvature}, {T(0), other.d, curvature}, R, B);
    }

    /// All three kinds of term, if they have one kernel. Each end's mean dipole then joins its
    /// permanent multipole. That counts too much between dipoles, by the interaction of half their
    /// differences or, unless polarisation is mutual, of the means themselves.
    HX_INLINE void add_undamped(const Pole<T>& mine, const Induced<T>& my, const Pole<T>& other,
                                const Induced<T>& their, bool mutual, Vector3<T> R,
                                const Radial<T>& B) {
        const T half(0.5), sign(mutual ? -1 : 1);
        add<true, true>({mine.q, mine.d + half * (my.d + my.p), mine.Q},
                        {other.q, other.d + half * (their.d + their.p), other.Q}, R, B);
        add<false, false>({T(0), T(-0.25) * (my.d + sign * my.p), curvature},
                          {T(0), their.d + sign * their.p, curvature}, R, B);
    }
};

/// A particle's sums over all its interactions. `slope` and `curvature` give the torque.
template <class T>
struct Load {
    T energy;  // between permanent poles
    Vector3<T> force, slope;
    Symmetric<T> curvature, virial;

    static constexpr int size = 19;

    HX_INLINE void add(const Effect<T>& pair, T permanent_energy, Dual<T> fade, T inverse_r,
                       Vector3<T> R) {
        const Vector3<T> f = -fade.value * pair.gradient - fade.slope * pair.energy * inverse_r * R;
        energy = energy + T(0.5) * fade.value * permanent_energy;
        force += f;
        slope += fade.value * pair.slope;
        curvature = curvature + scaled(fade.value, pair.curvature);
        virial = virial + both_ways(T(0.25) * f, R);
    }
};

}  // namespace hx::amoeba
