// Builds the table of coefficients for each pair of types, and hands it to the back end's loop.
#include "force/pair/pair_force.hpp"

#include <utility>

#include "primitives.hpp"

namespace hx {

namespace {

/// Estimates the force that sets the scale of sums in integers. It is the largest in the
/// outer fifth of the range, but at least 2^-40 of the largest sampled farther in, for formulas
/// that have decayed to nothing by then.
double typical_force(const PairRecipe& formula, const std::vector<double>& row,
                     const double* samples) {
    const double cutoff = std::sqrt(row[truncation::cutoff2]);
    double largest = 0;
    for (int k = 10; k < 40 && cutoff > 0; ++k) {
        const double r = cutoff * k / 40;
        const PairTerm<double> term = formula.evaluate(r * r, row.data(), {1, 0, 1, samples});
        const double force = r * (std::fabs(term.force_over_r) + std::fabs(term.thermal_over_r));
        if (std::isfinite(force)) largest = std::max(largest, k < 32 ? 0x1p-40 * force : force);
    }
    return largest;
}

}  // namespace

/// Copies a value by particle to each slot of the list. An empty `by_particle` stands for zeros.
template <class Real>
void copy_to_slots(Span<const double> by_particle, Span<const Site> slots, Span<Real> by_slot) {
    backend::for_each(static_cast<int>(by_slot.size), [=] HX_KERNEL(int s) {
        by_slot[s] = by_particle.empty() ? 0 : static_cast<Real>(by_particle[slots[s].particle]);
    });
}

PairForce::PairForce(std::string_view formula, std::shared_ptr<const NeighborList> list)
    : formula_(find_pair_formula(formula)), list_(std::move(list)) {
    tuner = backend::make_team_tuner();
}

void PairForce::configure(const PairSettings& settings) {
    const std::size_t pairs = static_cast<std::size_t>(settings.types) * settings.types;
    if (pairs == 0 || settings.r_cut.size() != pairs || settings.r_on.size() != pairs) {
        throw std::invalid_argument("The pair tables have the wrong shape.");
    }
    const std::size_t given = settings.parameters.size() / pairs;
    const auto row_for = [&](std::size_t pair) {
        return formula_.row(settings.parameters.subspan(pair * given, given), settings.r_cut[pair],
                            settings.r_on[pair], settings.mode, pair, settings.samples.data());
    };
    const std::vector<double> first = row_for(0);
    std::vector<double> table(first.size() * pairs + PairTable<double>::padding);
    uniform_ = true;
    smooth_ = false;
    varying_ = typical_pair_ = 0;
    longest_cutoff2_ = typical_force_ = 0;
    const bool fixed = list_->pairs().precision() == Precision::fixed;
    for (std::size_t pair = 0; pair < pairs; ++pair) {
        const std::vector<double> row = row_for(pair);
        for (std::size_t k = 0; k < row.size(); ++k) table[k * pairs + pair] = row[k];
        uniform_ = uniform_ && row == first;
        if (longest_cutoff2_ == 0) typical_pair_ = static_cast<int>(pair);
        for (std::size_t k = 0; row[truncation::cutoff2] > 0 && k < row.size(); ++k)
            varying_ |= (row[k] != table[k * pairs + typical_pair_] ? 1U : 0U) << k;
        smooth_ = smooth_ || row[truncation::inverse_window] != 0;
        longest_cutoff2_ = std::max(longest_cutoff2_, row[truncation::cutoff2]);
        // Only the GPU's tiles need it in mixed precision, and can do with a sample.
        if (fixed || pair % (settings.types + 1) == 0 || std::cmp_equal(pair, typical_pair_))
            typical_force_ =
                std::max(typical_force_, typical_force(formula_, row, settings.samples.data()));
    }
    first_sample_ = table.size();
    table.insert(table.end(), settings.samples.begin(), settings.samples.end());
    if (list_->pairs().precision() == Precision::double_) {
        doubles_.upload(table);
    } else {
        floats_.upload(std::vector<float>(table.begin(), table.end()));
    }
    host_ = std::move(table);
    types_ = settings.types;
    tail_energy_ = settings.tail_energy;
    tail_virial_ = settings.tail_virial;
}

template <class Real>
PairTable<Real> PairForce::table(const State& state, const Array<Real>& values) {
    const Particles& p = state.particles;
    const Span<const Site> slots = list_->pairs().slots();
    charges_.resize((formula_.inputs & needs::charges) != 0 ? slots.size * sizeof(Real) : 0);
    if (std::exchange(charges_copied_for_, list_->generation()) != list_->generation())
        copy_to_slots(p.optional<double>("charge"), slots, charges_.as<Real>());
    const double noise =
        kT && state.dt > 0 ? std::sqrt(2 * temperature_at(*kT, state.step) / state.dt) : 0;
    // Fixed precision counts forces in units of about 2^-28 of the typical force, a little finer
    // than a float's last bit.
    const int exponent = 28 - (typical_force_ > 0 ? std::ilogb(typical_force_) : 0);
    return {values.span(),
            types_,
            uniform_,
            varying_,
            typical_pair_,
            smooth_,
            static_cast<Real>(longest_cutoff2_),
            static_cast<Real>(noise),
            values.span().data + first_sample_,
            charges_.as<Real>().data,
            {p.velocity.span(), p.tag.span(), NoiseKey(state.random(Purpose::pair_noise)),
             thermal_virial},
            std::ldexp(Real{1}, exponent),
            std::ldexp(Real{1}, exponent - std::ilogb(longest_cutoff2_) / 2)};
}

void PairForce::compute(const State& state, const ForceOutput& out) {
    const bool acts = longest_cutoff2_ > 0 && list_->active() && state.particles.owned() > 0;
    if (kT) temperature_at(*kT, state.step);  // an invalid kT must throw on empty ranks too
    if (!acts) return contribute_nothing(out);
    if (state.precision == Precision::double_) {
        formula_.loop_double(list_->pairs(), table(state, doubles_), out, tuner.get());
    } else {
        formula_.loop_float(list_->pairs(), table(state, floats_), out, tuner.get());
    }
}

double PairForce::energy(double r2, int pair_of_types, double charges) const {
    const std::size_t pairs = static_cast<std::size_t>(types_) * types_;
    if (!(r2 < host_.at(pair_of_types))) return 0;
    std::vector<double> row(formula_.row_size());
    for (std::size_t k = 0; k < row.size(); ++k) row[k] = host_[k * pairs + pair_of_types];
    return formula_.evaluate(r2, row.data(), {charges, 0, 0, host_.data() + first_sample_}).energy;
}

AdditionalTerms PairForce::tails(const State& state) const {
    const double w = tail_virial_;
    return {tail_energy_, {w, 0, 0, w, 0, state.box.dimensions() == 3 ? w : 0}};
}

}  // namespace hx
