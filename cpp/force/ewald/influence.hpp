// The B-splines that spread charge onto a mesh, and the influence function, which turns each
// Fourier mode of the charge into one of the potential.
#pragma once

#include <complex>
#include <utility>

#include "force/ewald/mesh.hpp"
#include "lanes.hpp"
#include "mesh_rows.hpp"

namespace hx {

/// Returns the spline's weights as polynomials in a particle's offset within its cell.
/// The 4 x 8 x 8 coefficients are indexed by derivative, power, and mesh point.
inline std::vector<double> spline_polynomials(int order) {
    std::vector<double> table(std::size_t{4} * 8 * 8);
    const auto at = [&](int d, int power, int point) -> double& {
        return table[(d * 8 + power) * 8 + point];
    };
    at(0, 0, 0) = 1;
    for (int n = 2; n <= order; ++n) {  // Cox and de Boor's recurrence
        const std::vector<double> old = std::exchange(table, std::vector<double>(table.size()));
        const auto was = [&](int power, int point) {
            return power < 0 || point < 0 ? 0 : old[power * 8 + point];
        };
        for (int k = 0; k < n; ++k) {
            for (int p = 0; p < n; ++p) {
                at(0, p, k) = ((n - 1 - k) * was(p, k - 1) + was(p - 1, k - 1) +
                               (k + 1) * was(p, k) - was(p - 1, k)) /
                              (n - 1);
            }
        }
    }
    for (int d = 1; d < 4; ++d) {
        for (int k = 0; k < 8 * 7; ++k)
            at(d, k / 8, k % 8) = (1 + (k >> 3)) * at(d - 1, k / 8 + 1, k % 8);
    }
    return table;
}

/// Returns the squared modulus of the discrete Fourier transform of the spline's values at the mesh
/// points. An odd order has a zero at the Nyquist frequency, which is replaced by the mean of its
/// neighbours.
inline std::vector<double> spline_moduli(int order, int size) {
    const std::vector<double> values = spline_polynomials(order);
    std::vector<double> moduli(size);
    for (int m = 0; m < size; ++m) {
        std::complex<double> sum = 0;
        for (int k = 0; k < order; ++k)
            sum += values[k] * std::polar(1.0, 2 * std::numbers::pi * m * k / size);
        moduli[m] = std::norm(sum);
    }
    if (size % 2 == 0 && moduli[size / 2] < 1e-20) moduli[size / 2] = moduli[size / 2 - 1];
    return moduli;
}

/// Returns what replaces `spline_moduli` in Hockney and Eastwood's least-squares influence
/// function.
inline std::vector<double> optimal_moduli(int order, int size) {
    std::vector<double> moduli(size, 1);
    for (int m = 1; m < size; ++m) {
        const double x = std::numbers::pi * std::min(m, size - m) / size;
        double aliases = 0;
        for (int n = -50; n <= 50; ++n)
            aliases += std::pow(x / (x + n * std::numbers::pi), 2 * order);
        moduli[m] = 2 * m == size && order % 2 == 1
                        ? infinity
                        : std::pow(std::sin(x) / x, 2 * order) * aliases * aliases;
    }
    return moduli;
}

/// The Fourier modes that one rank holds: all along x, `lines` of them along y, and the half along
/// z that a real transform keeps.
template <class Real>
struct Waves {
    using L = backend::Lanes<Real>;
    using T = typename L::T;

    Int3 size;
    int first_line, lines;
    const MeshGeometry<Real>* geometry;
    Real width2, alpha2;  // the first is 1 / (4 kappa^2)
    const Real* moduli;   // along each axis in turn, and then padding for whole lanes

    Waves(const MeshSettings& mesh, const MeshGeometry<Real>* shape, int first, int count,
          const Real* table)
        : size(mesh.size),
          first_line(first),
          lines(count),
          geometry(shape),
          width2(static_cast<Real>(0.25 / (mesh.kappa * mesh.kappa))),
          alpha2(static_cast<Real>(mesh.alpha * mesh.alpha)),
          moduli(table) {}

    HX_INLINE int half() const { return size.z / 2 + 1; }
    HX_INLINE int count() const { return size.x * lines * half(); }

    /// The number of kernel calls that cover all modes.
    HX_INLINE int calls() const { return size.x * lines * backend::line_team; }

    /// A run of modes along z, one in each lane.
    struct Modes {
        int first, count;  // the lanes after these are idle
        /// The wave vector. At the Nyquist frequency its sign is ambiguous, and `other` has the
        /// positive one there. Both count for half.
        Vector3<T> k, other;
        T smoothing;
        T copies;  // in the whole transform, over 2
    };

    /// Calls visit(modes) for one call's share of a line.
    template <class Visit>
    HX_DEVICE void for_modes(int call, const Visit& visit) const {
        const int line = call / backend::line_team, m[] = {line / lines, first_line + line % lines};
        const Vector3<Real>* axis = geometry->wave;
        Vector3<Real> k{}, other{};
        HX_UNROLL for (int a = 0; a < 2; ++a) {
            k += static_cast<Real>(2 * m[a] < size[a] ? m[a] : m[a] - size[a]) * axis[a];
            other += static_cast<Real>(2 * m[a] <= size[a] ? m[a] : m[a] - size[a]) * axis[a];
        }
        const auto in_lanes = [](Vector3<Real> v) { return L::broadcast(v); };
        const T across(moduli[m[0]] * moduli[size.x + m[1]]);
        for (int first = call % backend::line_team * L::width; first < half();
             first += backend::line_team * L::width) {
            const T z = T(first) + L::generate([](int lane) { return lane; });
            const auto below_nyquist = z + z < T(size.z);
            visit(Modes{line * half() + first,
                        half() - first < L::width ? half() - first : L::width,
                        in_lanes(k) + where(below_nyquist, z, -z) * in_lanes(axis[2]),
                        in_lanes(other) + z * in_lanes(axis[2]),
                        across * L::load(moduli + size.x + size.y + first),
                        where(T(0) < z && below_nyquist, T(1), T(0.5))});
        }
    }

    /// Without screening, k = 0 stands for the background that neutralises a net charge.
    HX_DEVICE T influence(Vector3<T> k, T smoothing) const {
        const T k2 = dot(k, k) + T(alpha2),
                scale = T(4 * std::numbers::pi_v<Real> / geometry->volume);
        const T exponent = k2 * T(-width2), lowest(-60);  // avoids denormal numbers
        const auto background = k2 <= T(0);
        return where(background, T(-width2), exp(where(exponent < lowest, lowest, exponent))) *
               scale / (smoothing * where(background, T(1), k2));
    }

    /// Returns the virial of a mode with this energy.
    HX_DEVICE Symmetric<T> virial(Vector3<T> k, T energy) const {
        const T k2 = dot(k, k) + T(alpha2), zero(0);
        const T slope = where(k2 <= zero, zero, T(-2) * energy * (T(1) / k2 + T(width2)));
        return Symmetric<T>{energy, zero, zero, energy, zero, energy} + outer(slope * k, k);
    }
};

}  // namespace hx
