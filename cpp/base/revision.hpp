// How the engine knows what is up to date. Whoever writes to a source raises its revision. Whatever
// is derived from sources remembers their revisions, and is made again when one has moved on.
#pragma once

#include <cstdint>
#include <optional>

namespace hx {

/// The number of times that a source has been written.
class Revision {
  public:
    void raise() { ++count_; }

    /// The revision of two sources together. Counts only grow, so the sum is the same as before
    /// only if both are.
    friend Revision operator+(Revision a, Revision b) {
        a.count_ += b.count_;
        return a;
    }
    bool operator==(const Revision&) const = default;

  private:
    std::uint64_t count_ = 0;
};

/// Remembers the revision of the sources from which something was last made. Every call on one
/// object must name the same sources.
class Derived {
  public:
    /// Whether it has been made, and none of its sources has been written since.
    bool current(Revision sources) const { return made_from_ == sources; }
    /// Call when it has been made.
    void renew(Revision sources) { made_from_ = sources; }
    /// Call before overwriting it, so that an exception cannot leave half of it looking current.
    void discard() { made_from_.reset(); }

  private:
    std::optional<Revision> made_from_;
};

}  // namespace hx
