// The threads that share one particle's row of neighbours, in kernels over Lanes. On the CPU a lane
// has its row to itself. cuda/row_team.hpp has the same interface.
#pragma once

#include "cpu/lanes.hpp"

namespace hx::backend {

template <class Real>
struct RowTeam {
    static constexpr int size = 1;

    /// The caller's number in its team.
    HX_INLINE static int member() { return 0; }
    /// Gives every member the team's sum.
    HX_INLINE static void add_up(typename Lanes<Real>::T&) {}

    /// Waits for the first `members` of the team, and sees what they have written.
    HX_INLINE static void meet(int /*members*/ = size) {}

    /// Ends a record in a bundle's scratch memory, so that the members' records do not compete for
    /// one bank.
    struct Skew {};

    /// As `for_each_lane`, with a call from each member.
    template <class Kernel>
    static void for_each(int particles, const Kernel& kernel) {
        for_each_lane<Real>(particles, kernel);
    }
    /// Calls kernel(first, table), where the table may be a copy in faster memory.
    template <class Kernel>
    static void for_each(int particles, Span<const Quad<Real>> table, const Kernel& kernel) {
        for_each_lane<Real>(particles, [=](int first) { kernel(first, table.data); });
    }
};

}  // namespace hx::backend
