#include "force/pair/pair_force.hpp"

namespace hx {

std::vector<double> PairForce::row_for(const PairSettings& settings, int pair) const {
    std::vector<double> row(truncation::count + formula_.coefficients);
    double* own = &row[truncation::count];
    formula_.prepare(&settings.parameters[static_cast<std::size_t>(pair) * formula_.parameters],
                     own);
    const double cutoff = settings.r_cut[pair], on = settings.r_on[pair];
    // A pair with no strength gets no range either, so that it adds nothing even at r = 0.
    if (cutoff <= 0 ||
        std::all_of(own, own + formula_.coefficients, [](double c) { return c == 0; })) {
        return std::vector<double>(row.size());
    }
    const bool smoothed = settings.mode == PairMode::xplor && on < cutoff;
    row[truncation::cutoff2] = cutoff * cutoff;
    row[truncation::switch_on2] = smoothed ? on * on : cutoff * cutoff;
    if (smoothed) {
        row[truncation::inverse_window] = 1 / (cutoff * cutoff - on * on);
    } else if (settings.mode != PairMode::none) {
        row[truncation::energy_shift] = formula_.energy(cutoff * cutoff, own);
    }
    return row;
}

void PairForce::configure(const PairSettings& settings) {
    const std::size_t pairs = static_cast<std::size_t>(settings.types) * settings.types;
    if (settings.parameters.size() != pairs * formula_.parameters ||
        settings.r_cut.size() != pairs || settings.r_on.size() != pairs || pairs == 0) {
        throw std::invalid_argument("The pair tables have the wrong shape.");
    }
    const std::vector<double> first = row_for(settings, 0);
    std::vector<double> table(first.size() * pairs + PairTable<double>::padding);
    uniform_ = true;
    smooth_ = acts_ = false;
    for (std::size_t pair = 0; pair < pairs; ++pair) {
        const std::vector<double> row = row_for(settings, static_cast<int>(pair));
        for (std::size_t k = 0; k < row.size(); ++k) table[k * pairs + pair] = row[k];
        uniform_ = uniform_ && row == first;
        smooth_ = smooth_ || row[truncation::inverse_window] != 0;
        acts_ = acts_ || row[truncation::cutoff2] > 0;
    }
    if (list_->pairs().precision() == Precision::mixed) {
        floats_.upload(std::vector<float>(table.begin(), table.end()));
    } else {
        doubles_.upload(table);
    }
    types_ = settings.types;
    tail_energy_ = settings.tail_energy;
    tail_virial_ = settings.tail_virial;
}

void PairForce::compute(const State& state, const ForceOutput& out) {
    if (!acts_ || !list_->active() || state.particles.owned() == 0) return contribute_nothing(out);
    if (state.precision == Precision::mixed) {
        formula_.loop_float(list_->pairs(), {floats_.span(), types_, uniform_, smooth_}, out,
                            tuner.get());
    } else {
        formula_.loop_double(list_->pairs(), {doubles_.span(), types_, uniform_, smooth_}, out,
                             tuner.get());
    }
}

AdditionalTerms PairForce::additional(const State& state) const {
    const double w = tail_virial_ / state.box.volume();
    return {tail_energy_ / state.box.volume(),
            {w, 0, 0, w, 0, state.box.dimensions() == 3 ? w : 0}};
}

}  // namespace hx
