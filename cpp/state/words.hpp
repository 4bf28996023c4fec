// Copies elements of arrays whose type is forgotten, as runs of 32-bit words.
#pragma once

#include <cstdint>
#include <stdexcept>

#include "primitives.hpp"

namespace hx {

/// Elements of an array, or one field of packed records.
struct WordRows {
    std::uint32_t* words;
    int stride;
    Span<const int> index;  // which rows; empty for 0, 1, 2 ...

    static WordRows of(const RawArray& array, Span<const int> index = {}, int first = 0) {
        const int stride = word_count(array);
        return {static_cast<std::uint32_t*>(array.data()) + std::ptrdiff_t{first} * stride, stride,
                index};
    }
    static int word_count(const RawArray& array) {
        return static_cast<int>(array.element_bytes() / sizeof(std::uint32_t));
    }
    HX_DEVICE std::uint32_t* row(int k) const {
        return words + std::ptrdiff_t{index.empty() ? k : index[k]} * stride;
    }
};

template <int Words>
void copy_rows_of(int rows, WordRows to, WordRows from) {
    backend::for_each(rows, [=] HX_KERNEL(int k) {
        using Word [[gnu::may_alias]] = std::uint32_t;  // the words may really be doubles
        const Word* source = from.row(k);
        Word* target = to.row(k);
        std::uint32_t words[Words];
        for (int w = 0; w < Words; ++w) words[w] = source[w];
        for (int w = 0; w < Words; ++w) target[w] = words[w];
    });
}

inline void copy_rows(  // NOLINT(misc-no-recursion)
    int rows, int words, WordRows to, WordRows from) {
    switch (words) {
        case 1: return copy_rows_of<1>(rows, to, from);
        case 2: return copy_rows_of<2>(rows, to, from);
        case 3: return copy_rows_of<3>(rows, to, from);
        case 6: return copy_rows_of<6>(rows, to, from);
        case 8: return copy_rows_of<8>(rows, to, from);
        case 4: return copy_rows_of<4>(rows, to, from);
        default:  // in pieces
            for (int done = 0, piece = 0; done < words; done += piece) {
                piece = words - done >= 8 ? 8 : words - done >= 4 ? 4 : words - done;
                copy_rows(rows, piece, {to.words + done, to.stride, to.index},
                          {from.words + done, from.stride, from.index});
            }
    }
}

}  // namespace hx
