// The pairs that one neighbour list leaves out, from the owned particles' memberships.
#pragma once

#include "state/state.hpp"

namespace hx {

struct ExclusionKinds {
    unsigned groups = 0;  // a bit for each kind whose first and last members are excluded
    bool bodies = false;

    bool operator==(const ExclusionKinds&) const = default;
};

class ExclusionList {
  public:
    /// `thin` says that the box is so thin that a particle may see several images of another.
    Exclusions update(const Particles& particles, ExclusionKinds kinds, bool thin);

  private:
    std::optional<std::tuple<Revision, ExclusionKinds, bool>> made_for_;
    Array<std::uint32_t> window_, partners_, farthest_;
    Array<int> first_;
};

}  // namespace hx
