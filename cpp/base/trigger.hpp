// Predicates of the time step, which decide when an operation runs.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <vector>

namespace hx::trigger {

struct Trigger {
    virtual ~Trigger() = default;
    virtual bool compute(std::uint64_t step) const = 0;
    /// Whether it may depend on more than the step, so that it cannot be asked ahead of time.
    virtual bool scripted() const { return false; }
};

using Triggers = std::vector<std::shared_ptr<Trigger>>;

struct Periodic : Trigger {
    std::uint64_t period = 1, phase = 0;
    bool compute(std::uint64_t step) const override { return step % period == phase % period; }
};

struct Before : Trigger {
    std::uint64_t timestep = 0;
    bool compute(std::uint64_t step) const override { return step < timestep; }
};

struct On : Trigger {
    std::uint64_t timestep = 0;
    bool compute(std::uint64_t step) const override { return step == timestep; }
};

struct After : Trigger {
    std::uint64_t timestep = 0;
    bool compute(std::uint64_t step) const override { return step > timestep; }
};

struct Not : Trigger {
    std::shared_ptr<Trigger> trigger;
    bool compute(std::uint64_t step) const override { return !trigger->compute(step); }
    bool scripted() const override { return trigger->scripted(); }
};

struct And : Trigger {
    Triggers triggers;
    bool scripted() const override { return std::ranges::any_of(triggers, &Trigger::scripted); }
    bool compute(std::uint64_t step) const override {
        return std::ranges::all_of(triggers, [&](const auto& t) { return t->compute(step); });
    }
};

struct Or : Trigger {
    Triggers triggers;
    bool scripted() const override { return std::ranges::any_of(triggers, &Trigger::scripted); }
    bool compute(std::uint64_t step) const override {
        return std::ranges::any_of(triggers, [&](const auto& t) { return t->compute(step); });
    }
};

}  // namespace hx::trigger
