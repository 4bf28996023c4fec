#include "state/tag_map.hpp"

#include <bit>

#include "base/atomic.hpp"
#include "primitives.hpp"

namespace hx {

TagMap::View TagMap::build(Span<const std::uint32_t> tags) {
    const int bits = static_cast<int>(std::bit_width(tags.size + tags.size / 2 + 1));
    const Span<int> slot = slots_.overwrite(std::size_t{1} << bits);
    const View view{slot, tags, 32 - bits};
    backend::for_each(static_cast<int>(slot.size), [=] HX_KERNEL(int at) { slot[at] = -1; });
    backend::for_each(static_cast<int>(tags.size), [=] HX_KERNEL(int i) {
        int expected = -1;
        for (std::uint32_t at = view.home(tags[i]);;) {
            const int found = compare_and_swap(&slot[at], expected, i);
            const bool same = found >= 0 && tags[found] == tags[i];
            if (found == expected || (same && found < i)) return;
            expected = same ? found : -1;
            if (!same) at = view.next(at);
        }
    });
    return view;
}

}  // namespace hx
