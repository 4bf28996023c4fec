// The barostat. Its piston is moved on the device, and the box with it.
#pragma once

#include <numeric>

#include "integrate/method.hpp"

namespace hx {

/// A triangular or symmetric tensor, in the order xx, xy, xz, yy, yz, zz.
using Entries = std::array<double, 6>;

/// Kernels advance this in a mailbox, which the host may use between steps.
struct Piston {
    Entries rate;  // of strain
    Entries push;  // the force on that
};

/// What the piston's kernels leave for those of the particles.
struct Stroke {
    Triangular damping;  // of velocities, in half a step
    Triangular travel;   // turns a velocity into a drift
    BoxChange change;
    bool made;
};

struct PistonRules;

/// Martyna, Tobias and Klein, J. Chem. Phys. 101, 4177, with an optional Langevin piston.
class ConstantPressure final : public Thermostatted {
  public:
    ConstantPressure() { piston() = {}; }

    std::array<std::shared_ptr<variant::Variant>, 6> stress;
    std::array<bool, 6> free{};
    std::array<bool, 3> coupled{};
    double tau = 1, gamma = 0;
    bool rescale_all = false;
    /// The particles whose pressure is controlled: `group`, and perhaps some that do not move.
    Group pressed;
    /// If positive there is no piston, and the stress relaxes in the time tau (Berendsen et al.,
    /// J. Chem. Phys. 81, 3684).
    double bulk_modulus = 0;

    Piston& piston() const { return *static_cast<Piston*>(piston_.get()); }

    int sums() const override { return 7; }
    bool scripted() const override {
        return Thermostatted::scripted() ||
               std::ranges::any_of(stress, &variant::Variant::scripted);
    }
    bool needs_virial() const override { return true; }
    bool needs_each_virial() const override { return pressed.id != Group::everything; }
    void prepare(const State& state, const Pass& pass) override;
    void advance(State& state, const Pass& pass) override;
    void conclude(State& state, const Pass& pass) override;

    double own_power() const override {
        const Piston& p = piston();
        return std::inner_product(p.rate.begin(), p.rate.end(), p.push.begin(), 0.0);
    }
    void halt() override { piston().rate = {}; }

    void add_strain_rate(const State& state, Triangular* sum) const override;
    void thermalize(const State& state);
    double energy(const State& state) const;

  private:
    double bath_temperature(const State& state) const;
    double piston_mass(const State& state) const;
    PistonRules rules(const State& state) const;
    Entries thermal_rate(const State& state, Purpose purpose) const;

    std::shared_ptr<void> piston_ = backend::allocate_mailbox(sizeof(Piston));
    Array<Stroke> stroke_;
    Entries stress_now_{};
};

}  // namespace hx
