// Fills and copies as kernels, which a queue's brake stops.
#include "primitives.hpp"

namespace hx::gpu {

/// Copies whole words or, if `from` is null, writes zeros.
template <class Word>
void move_words(void* to, const void* from, std::size_t bytes) {
    constexpr std::size_t most = 1 << 30;
    for (std::size_t done = 0, words = bytes / sizeof(Word); done < words; done += most) {
        Word* target = static_cast<Word*>(to) + done;
        const Word* source = from == nullptr ? nullptr : static_cast<const Word*>(from) + done;
        backend::for_each(static_cast<int>(std::min(words - done, most)), [=]
                          HX_KERNEL(int i) { target[i] = source == nullptr ? Word{} : source[i]; });
    }
}

void copy_in_queue(void* to, const void* from, std::size_t bytes) {
    const std::uintptr_t all =
        reinterpret_cast<std::uintptr_t>(to) | reinterpret_cast<std::uintptr_t>(from) | bytes;
    (all % 8 == 0   ? move_words<std::uint64_t>
     : all % 4 == 0 ? move_words<std::uint32_t>
                    : move_words<char>)(to, from, bytes);
}

void zero_in_queue(void* device, std::size_t bytes) { copy_in_queue(device, nullptr, bytes); }

}  // namespace hx::gpu
