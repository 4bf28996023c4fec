// Adds the boost k (E - U)^2 / 2 to each channel whose energy U is below its threshold E, and
// learns k and E from the statistics of U.
#include "force/sampling/boost.hpp"

#include "state/sums.hpp"

namespace hx {

void BoostChannel::learn(double energy, const std::array<double, 4>& ends) {
    auto& m = memory;
    const double step = ++m[steps];
    const bool plain = step > ends[0] && step <= ends[1],
               boosted = step > ends[2] && step <= ends[3];
    if (!plain && !boosted) return;
    const bool first = step == ends[0] + 1;
    m[threshold] = first ? energy : std::max(m[threshold], energy);
    m[least] = first ? energy : std::min(m[least], energy);
    const double off = energy - m[mean];  // Welford's update
    m[mean] += off / ++m[count];
    m[scatter] += off * (energy - m[mean]);
    const double range = m[threshold] - m[least], deviation = std::sqrt(m[scatter] / m[count]);
    if (step >= ends[1] && deviation > 0)
        m[stiffness] = std::min(1 / range, spread_limit / deviation / (m[threshold] - m[mean]));
}

AdditionalTerms Boost::tails(const State& state) const {
    AdditionalTerms sum;
    for (const auto& channel : whole_ ? channels : decltype(channels){}) {
        for (const auto& force : channel->forces)
            sum.virial = sum.virial + force->tails(state).virial;
    }
    return sum;
}

void Boost::compute(const State& state, const ForceOutput& out) {
    const int n = state.particles.owned();
    ForceOutput more = out;
    contribute_nothing(more);
    more.accumulate = true;
    for (const auto& channel : channels) {
        const ForceOutput part{force_.overwrite(n),
                               energy_.overwrite(n),
                               virial_.overwrite(n),
                               torque_.overwrite(out.torque.size),
                               out.routine,
                               false,
                               true,
                               {},
                               out.elapsed};
        compute_sum(channel->forces, state, part);
        AdditionalTerms extra;
        for (const auto& force : channel->forces)
            extra = {extra.energy + force->additional(state).energy,
                     extra.virial + force->additional(state).virial};
        const double energy =
            extra.energy + total_everywhere<1>(state, "a boost", [=] HX_KERNEL(int i) {
                return Totals<1>{{}, {part.energy[i]}};
            })[0];
        if (out.elapsed != 0) channel->learn(energy, stage_ends);
        const double depth = std::fmax(channel->memory[BoostChannel::threshold] - energy, 0);
        const double slope = -channel->memory[BoostChannel::stiffness] * depth,
                     own = whole_ ? 1 : 0;
        channel->boost = -slope * depth / 2;
        const double share = 1 / static_cast<double>(state.total_particles),
                     boost = share * channel->boost;
        const Virial tail = share * slope * extra.virial;
        backend::for_each(n, [=] HX_KERNEL(int i) {
            more.put(i, (own + slope) * part.force[i], own * part.energy[i] + boost,
                     (own + slope) * part.virial[i] + tail);
            if (!more.torque.empty()) more.torque[i] += (own + slope) * part.torque[i];
        });
    }
}

}  // namespace hx
