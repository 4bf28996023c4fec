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
};

struct And : Trigger {
    Triggers triggers;
    bool compute(std::uint64_t step) const override {
        return std::ranges::all_of(triggers, [&](const auto& t) { return t->compute(step); });
    }
};

struct Or : Trigger {
    Triggers triggers;
    bool compute(std::uint64_t step) const override {
        return std::ranges::any_of(triggers, [&](const auto& t) { return t->compute(step); });
    }
};

}  // namespace hx::trigger
