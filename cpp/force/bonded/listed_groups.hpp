// Finds the parameters of groups that have their own, where other groups share their type's.
#pragma once

#include "state/state.hpp"

namespace hx {

/// A group is known by its members' tags and its type. Those stay the same when groups are
/// removed, renumbered or stored, which its place among the others does not.
class ListedGroups {
  public:
    /// `is_listed` has a flag for each type. `keys` has the tags and then the type of each group of
    /// those types, in ascending order; those whose first tag is t begin at row `first[t]`.
    void configure(std::span<const std::uint8_t> is_listed, std::span<const int> first,
                   std::span<const std::uint32_t> keys) {
        is_listed_.upload(is_listed);
        first_.upload(first);
        keys_.upload(keys);
        revision_.raise();
    }
    Revision revision() const { return revision_; }

    /// The row of parameters of each term, in a table that has the types' rows and then the listed
    /// groups'. It is empty if no type is listed.
    Span<const int> rows(const State& state, int kind);

  private:
    Array<std::uint8_t> is_listed_;
    Array<int> first_, rows_;
    Array<std::uint32_t> keys_;
    Revision revision_;
};

}  // namespace hx
