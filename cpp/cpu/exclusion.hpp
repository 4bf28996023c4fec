// Clears the bits of excluded pairs in a block of rows.
#pragma once

#include "cpu/row_search.hpp"

namespace hx::cpu {

/// The exclusion rules, with the tables that lead from a slot to its site and its tag.
struct SlotExclusions {
    const Sites& sites;
    const Exclusions& rules;
    Span<const Site> slots;
    Span<const std::uint32_t> tags;  // by slot
    /// By slot. It is empty unless all pairs within a body are excluded, whatever their images.
    Span<const std::uint32_t> bodies;
};

void exclude(RowBlock& block, std::span<const ClusterGrid::Home> homes, const SlotExclusions& by);

}  // namespace hx::cpu
