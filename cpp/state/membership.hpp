// Bonded groups are stored with their members: each member has a record of its own, which travels
// with it. No rank holds a group in which it has no part, and nothing needs merging on arrival.
#pragma once

#include <cstdint>
#include <cstring>

#include "base/portability.hpp"

namespace hx {

namespace group_kind {
/// The kinds after `constraint` are not the user's: they are pairs that bonds or bodies imply.
enum : int {
    bond,
    angle,
    dihedral,
    improper,
    pair,
    compound,
    constraint,
    one_three,
    one_four,
    same_body,
    constituent,  // a rigid body's centre and one of its parts, whose number is the type
    count
};
/// A compound of fewer than six repeats its last member.
HX_INLINE constexpr int members(int kind) {
    return kind == compound ? 6 : kind == angle ? 3 : kind == dihedral || kind == improper ? 4 : 2;
}
}  // namespace group_kind

struct Membership {
    static constexpr int most_members = 6;

    std::uint32_t id;  // orders the groups of a kind
    std::uint16_t type;
    std::uint8_t kind, place;  // the owner is tag[place]
    std::uint32_t tag[most_members];

    /// A constraint's length, which is stored in place of the last two tags.
    HX_INLINE double length() const {
        double value = 0;
        std::memcpy(&value, tag + 4, sizeof value);
        return value;
    }
};

struct Range {
    int first, count;

    HX_INLINE int end() const { return first + count; }
};

}  // namespace hx
