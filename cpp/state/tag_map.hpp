// Finds particles by tag, in memory proportional to their number on this rank.
#pragma once

#include <cstdint>

#include "base/array.hpp"

namespace hx {

class TagMap {
  public:
    struct View {
        Span<const int> slot;
        Span<const std::uint32_t> tag;
        int shift;

        /// Fibonacci hashing, with linear probing.
        HX_INLINE std::uint32_t home(std::uint32_t key) const { return key * 0x9E3779B9U >> shift; }
        HX_INLINE std::uint32_t next(std::uint32_t at) const {
            return (at + 1) & UINT32_MAX >> shift;
        }

        /// The lowest index that has the tag, or -1.
        HX_DEVICE int find(std::uint32_t key) const {
            for (std::uint32_t at = home(key);; at = next(at)) {
                if (const int index = slot[at]; index < 0 || tag[index] == key) return index;
            }
        }
    };

    View build(Span<const std::uint32_t> tags);

  private:
    Array<int> slots_;
};

}  // namespace hx
