#include "inexact.hpp"

#include <bit>
#include <cmath>

#include "fault.hpp"

namespace ptxsim {
namespace {

/// A number from -1 to 1. As on hardware, the same result always has the same error.
double scatter(double result) {
    static const auto seed = static_cast<std::uint64_t>(setting("PTXSIM_INEXACT", 0));
    auto x = std::bit_cast<std::uint64_t>(std::fabs(result)) + seed * 0x9E3779B97F4A7C15;
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9;  // the finaliser of SplitMix64
    x = (x ^ x >> 27) * 0x94D049BB133111EB;
    return static_cast<double>((x ^ x >> 31) >> 11) * 0x1p-52 - 1;
}

/// Moves a number by up to `most` steps of so many units in its last place.
template <class T>
T nudged(T result, std::uint64_t most, std::uint64_t step) {
    using Bits = Stored<T>;
    if (!std::isnormal(result)) return result;
    const auto steps = std::lround(scatter(result) * (static_cast<double>(most) + 0.499));
    const auto moved = std::bit_cast<T>(
        static_cast<Bits>(std::bit_cast<Bits>(result) + static_cast<Bits>(steps) * step));
    return std::isnormal(moved) ? moved : result;
}

}  // namespace

void perturb(Statement& s, Type type, bool high_word_only) {
    if (setting("PTXSIM_INEXACT", 0) == 0) return;
    const Row result = s.operands.at(0).row;
    const auto constant = [&](std::uint64_t n) { return s.assembler().constant(n, u64); };
    if (s.name == "sin" || s.name == "cos" || s.name == "lg2") {  // these have absolute bounds
        const double bound = std::exp2(s.name == "lg2" ? -22.6 : -20.9);
        s.emit<float, float, double>(
            [](float a, double most) { return a == 0 ? a : a + most * scatter(a); }, result, result,
            constant(std::bit_cast<std::uint64_t>(bound)));
        return;
    }
    // The roots have relative bounds of 2^-23 and 2^-22.9, which is one to two units with rounding.
    const std::uint64_t most = s.name == "tanh" ? 4096 : s.name == "div" || s.name == "ex2" ? 2 : 1;
    const std::uint64_t step = high_word_only ? std::uint64_t{1} << 32 : 1;
    s.with<float, double>(type, [&]<class T>(T) {
        using U = std::uint64_t;
        if (s.name == "ex2") {
            // NVIDIA's own tanh and erf for doubles rely on exact powers of two.
            const auto inexact = [](T a, U n) {
                int exponent = 0;
                return std::frexp(a, &exponent) == T(0.5) ? a : nudged(a, n, 1);
            };
            s.emit<T, T, U>(inexact, result, result, constant(most));
        } else {
            s.emit<T, T, U, U>([](T a, U n, U size) { return nudged(a, n, size); }, result, result,
                               constant(most), constant(step));
        }
    });
}

bool contract(Statement& s, Type type) {
    static const bool wanted = setting("PTXSIM_FUSE", 0) != 0;
    if (!wanted || s.guarded() || s.saturate || s.flush_subnormals) return false;
    auto& products = s.assembler().products;
    bool emitted = false;
    s.with<float, double>(type, [&]<class T>(T) {
        const auto factor = [&](Row row, bool negated) {
            return negated ? s.compute<T, T>(std::negate{}, row)
                           : s.compute<T, T>(std::identity{}, row);
        };
        if (s.name == "mul") {
            const Row a = factor(s.read(1, type), false), b = factor(s.read(2, type), false);
            const Row product = s.write(type);
            s.emit<T, T, T>(std::multiplies{}, product, a, b);
            products[product] = {a, b};
            emitted = true;
        }
        if (s.name != "add" && s.name != "sub") return;
        for (std::size_t k = 1; k <= 2 && !emitted; ++k) {
            const auto found = products.find(s.read(k, type));
            if (found == products.end()) continue;
            const Row a = factor(found->second.first, s.name == "sub" && k == 2);
            const Row b = found->second.second;
            const Row other = factor(s.read(3 - k, type), s.name == "sub" && k == 1);
            s.emit<T, T, T, T>([](T x, T y, T z) { return std::fma(x, y, z); }, s.write(type), a, b,
                               other);
            emitted = true;
        }
    });
    return emitted;
}

}  // namespace ptxsim
