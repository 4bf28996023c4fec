// The memberships of owned particles, with tags turned into indices.
#pragma once

#include "state/fault.hpp"
#include "state/particles.hpp"
#include "state/tag_map.hpp"

namespace hx {

/// One particle's part in one group.
template <int Members>
struct Term {
    std::uint16_t type, place;
    int member[Members];

    HX_INLINE int size() const {
        int count = Members;
        if constexpr (Members == Membership::most_members) {
            HX_UNROLL for (int m = Members - 1; m > 0; --m) count =
                member[m] == member[m - 1] ? m : count;
        }
        return count;
    }
};

template <int Members>
struct Terms {
    Span<const int> first;  // where each owned particle's terms begin, and then their end
    Span<const Term<Members>> term;
};

class Topology {
  public:
    /// Turns tags into indices, for the kinds of group that have their bit set. A group with a
    /// member that is neither owned nor a ghost raises the alarm.
    void resolve(const Particles& particles, unsigned kinds, Alarm alarm);

    template <int Members>
    Terms<Members> terms(int kind) const {
        return {first_[kind].span(), words_[kind].as<const Term<Members>>()};
    }

    bool has(int kind) const { return (kinds_ >> kind & 1) != 0; }
    /// Finds owned particles and ghosts, if any kind has been resolved.
    TagMap::View by_tag() const { return by_tag_; }

  private:
    Array<int> first_[group_kind::count];
    Array<std::uint32_t> words_[group_kind::count];
    unsigned kinds_ = 0;
    TagMap map_;
    TagMap::View by_tag_{};
};

}  // namespace hx
