// Turns a user's parameters into the coefficients of a truncated pair formula.
#pragma once

#include "base/pair_term.hpp"

namespace hx {

enum class PairMode : std::uint8_t { none, shift, xplor };

/// Carries the index of the type, or pair of types, for Python to name.
struct SingularParameters : std::invalid_argument {
    explicit SingularParameters(std::size_t index) : std::invalid_argument(std::to_string(index)) {}
};

/// The parts of a formula that the host needs to make its coefficients, with its type erased.
struct PairRecipe {
    int coefficients, strengths;
    unsigned inputs;
    void (*prepare)(double* c, double cutoff);
    PairTerm<double> (*evaluate)(double r2, const double* row, const PairInputs<double, double>&);

    template <class Formula>
    static PairRecipe of() {
        return {Formula::count, Formula::strengths, Formula::inputs, Formula::prepare,
                [](double r2, const double* row, const PairInputs<double, double>& in) {
                    return truncated<Formula>(r2, row, in, true);
                }};
    }

    int row_size() const { return truncation::count + coefficients; }

    /// Returns the coefficients for one pair of types: those of the truncation, then the formula's
    /// own. Missing parameters are 0. Throws SingularParameters(index) if any result is not finite.
    std::vector<double> row(std::span<const double> parameters, double cutoff, double on,
                            PairMode mode, std::size_t index,
                            const double* samples = nullptr) const {
        std::vector<double> row(row_size());
        double* own = &row[truncation::count];
        std::copy_n(parameters.begin(), std::min<std::size_t>(parameters.size(), coefficients),
                    own);
        prepare(own, cutoff);
        // A pair with no strength gets no range either, so that it adds nothing even at r = 0.
        if (cutoff <= 0 || (strengths > 0 && std::count(own, own + strengths, 0.0) == strengths)) {
            return std::vector<double>(row_size());
        }
        const bool smoothed = mode == PairMode::xplor && on < cutoff;
        row[truncation::cutoff2] = cutoff * cutoff;
        row[truncation::switch_on2] = smoothed ? on * on : cutoff * cutoff;
        if (smoothed) {
            row[truncation::inverse_window] = 1 / (cutoff * cutoff - on * on);
        } else if (mode != PairMode::none) {
            row[truncation::energy_shift] =
                evaluate(cutoff * cutoff, row.data(), {1, 0, 0, samples}).energy;
        }
        for (const double value : row) {
            if (!std::isfinite(value)) throw SingularParameters(index);
        }
        return row;
    }
};

}  // namespace hx
