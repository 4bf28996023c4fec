// The B-splines that spread charge onto a mesh, and the influence function, which turns each
// Fourier mode of the charge into one of the potential.
#pragma once

#include <complex>
#include <utility>

#include "force/ewald/mesh.hpp"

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
struct Waves {
    Int3 size;
    int first_line, lines;
    Vec3 axis[3];
    double volume, width2, alpha2;  // the second is 1 / (4 kappa^2)
    const double* moduli;

    Waves(const MeshSettings& mesh, const Box& box, int first, int count, const double* table)
        : size(mesh.size),
          first_line(first),
          lines(count),
          volume(box.volume()),
          width2(0.25 / (mesh.kappa * mesh.kappa)),
          alpha2(mesh.alpha * mesh.alpha),
          moduli(table) {
        for (int a = 0; a < 3; ++a) axis[a] = 2 * std::numbers::pi * box.reciprocal(a);
    }

    HX_INLINE int half() const { return size.z / 2 + 1; }
    HX_INLINE int count() const { return size.x * lines * half(); }
    HX_INLINE Int3 index(int n) const {
        return {n / half() / lines, first_line + n / half() % lines, n % half()};
    }
    HX_INLINE bool shortest(Int3 m) const {
        return 2 * m.x == size.x || 2 * m.y == size.y || 2 * m.z == size.z;
    }

    /// Returns the wave vector of mode m. At the Nyquist frequency its sign is ambiguous, which
    /// matters in a tilted box, and `other_way` picks the positive one.
    HX_INLINE Vec3 vector(Int3 m, bool other_way) const {
        Vec3 k{};
        HX_UNROLL for (int a = 0; a < 3; ++a) k +=
            1.0 * (2 * m[a] < size[a] + (other_way ? 1 : 0) ? m[a] : m[a] - size[a]) * axis[a];
        return k;
    }

    /// Without screening, k = 0 stands for the background that neutralises a net charge.
    HX_DEVICE double influence(Int3 m, Vec3 k) const {
        const double k2 = dot(k, k) + alpha2;
        const double smoothing = moduli[m.x] * moduli[size.x + m.y] * moduli[size.x + size.y + m.z];
        const double scale = 4 * std::numbers::pi / (volume * smoothing);
        return k2 == 0 ? -scale * width2 : scale * std::exp(-k2 * width2) / k2;
    }

    /// Returns the virial of a mode, divided by its energy.
    HX_INLINE Virial virial(Vec3 k) const {
        const double k2 = dot(k, k) + alpha2;
        return Virial{1, 0, 0, 1, 0, 1} + (k2 == 0 ? 0 : -2 * (1 / k2 + width2)) * outer(k, k);
    }
};

}  // namespace hx
