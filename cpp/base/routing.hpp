// Messages between ranks that are not neighbours, with no table that has an entry for each rank.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/communicator.hpp"

namespace hx {

constexpr int no_rank = -1;

/// Sends bytes to one rank and returns those of another. Either may be `no_rank`. A labelled
/// collective must come first, since nothing here notices ranks that are out of step.
inline std::string pass_on(const Communicator& ranks, std::string_view bytes, int to, int from) {
    constexpr int tag = 102;                              // above those of the halo and the mesh
    constexpr std::size_t piece = std::size_t{1} << 30U;  // MPI counts with an int
    const auto swap = [&](std::string_view out, std::span<char> in) {
        std::vector<Communicator::Message<const void*>> sends;
        std::vector<Communicator::Message<void*>> receives;
        for (std::size_t at = 0; to != no_rank && at < out.size(); at += piece) {
            sends.push_back(
                {to, tag, &out[at], static_cast<int>(std::min(piece, out.size() - at))});
        }
        for (std::size_t at = 0; from != no_rank && at < in.size(); at += piece) {
            receives.push_back(
                {from, tag, &in[at], static_cast<int>(std::min(piece, in.size() - at))});
        }
        ranks.exchange(sends, receives, 1);
    };
    const std::uint64_t sent = bytes.size();
    std::uint64_t expected = 0;
    swap({reinterpret_cast<const char*>(&sent), sizeof sent},
         {reinterpret_cast<char*>(&expected), sizeof expected});
    std::string arrived(expected, '\0');
    swap(bytes, arrived);
    return arrived;
}

/// Takes each row to the rank named for it, and returns the rows that came here. Their order
/// depends only on the destinations that the ranks gave, so columns may travel one by one.
///
/// In round k a row moves 2^k ranks ahead if that bit is set in the distance that it has left
/// (Bruck's algorithm), so a rank talks to log2(ranks) others.
inline std::string deliver(const Communicator& ranks, std::string_view label,
                           std::span<const int> destinations, const void* rows,
                           std::size_t row_bytes) {
    ranks.meet(label);
    const int rank = ranks.rank(), size = ranks.size();
    std::vector<int> distances(destinations.size());
    std::ranges::transform(destinations, distances.begin(),
                           [&](int to) { return to < rank ? to - rank + size : to - rank; });
    std::string held(static_cast<const char*>(rows), distances.size() * row_bytes);
    for (int hop = 1; hop < size; hop *= 2) {
        const auto leaves = [&](int distance) { return (distance & hop) != 0; };
        const std::size_t leaving = std::ranges::count_if(distances, leaves);
        // A parcel has all its distances, and then all its rows.
        std::string parcel(leaving * (sizeof(int) + row_bytes), '\0');
        std::size_t kept = 0, packed = 0;
        for (std::size_t n = 0; n < distances.size(); ++n) {
            const char* row = held.data() + n * row_bytes;
            if (leaves(distances[n])) {
                std::memcpy(parcel.data() + packed * sizeof(int), &distances[n], sizeof(int));
                std::memcpy(parcel.data() + leaving * sizeof(int) + packed++ * row_bytes, row,
                            row_bytes);
            } else {
                std::memmove(held.data() + kept * row_bytes, row, row_bytes);
                distances[kept++] = distances[n];
            }
        }
        parcel = pass_on(ranks, parcel, (rank + hop) % size, (rank - hop + size) % size);
        const std::size_t arrived = parcel.size() / (sizeof(int) + row_bytes);
        distances.resize(kept + arrived);
        std::copy_n(parcel.data(), arrived * sizeof(int),
                    reinterpret_cast<char*>(distances.data() + kept));
        held.resize(kept * row_bytes);
        held.append(parcel, arrived * sizeof(int));
    }
    return held;
}

}  // namespace hx
