#include "domain/route.hpp"

#include <climits>
#include <numeric>

#include "base/bits.hpp"

namespace hx {

using Send = Communicator::Message<const void*>;
using Receive = Communicator::Message<void*>;

void Route::plan(const Communicator& ranks, const Decomposition& domains,
                 Span<const std::uint32_t> directions) {
    const int n = static_cast<int>(directions.size);
    const Span<int> first = first_record_.overwrite(n);
    backend::for_each(n, [=] HX_KERNEL(int i) { first[i] = count_bits(directions[i]); });
    const std::int64_t records = backend::exclusive_scan(first);
    if (records > INT_MAX)
        throw std::runtime_error("One rank has too many ghosts. Use more ranks.");

    const Span<int> particle = particle_.overwrite(records);
    const Span<std::uint32_t> direction = direction_.overwrite(records);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        int record = first[i];
        for (std::uint32_t left = directions[i]; left != 0; left &= left - 1) {
            particle[record] = i;
            direction[record++] = lowest_bit(left);
        }
    });
    backend::sort_by_key(direction, particle, 5);

    const Span<int> boundary = boundary_.overwrite(send_offset_.size());
    backend::for_each(direction::count + 1, [=] HX_KERNEL(int d) {
        boundary[d] =
            lower_bound(direction.data, static_cast<int>(records), static_cast<std::uint32_t>(d));
    });
    backend::download(send_offset_.data(), boundary.data, sizeof send_offset_);

    // A message is tagged with its sender's direction, as one rank may be several neighbours.
    links_.clear();
    Offsets sent{}, received{};
    std::vector<Send> sends;
    std::vector<Receive> receives;
    for (int d = 0; d < direction::count; ++d) {
        if (!domains.leads_somewhere(d)) continue;
        const int rank = domains.neighbor(d);
        links_.push_back({d, rank});
        sent[d] = send_offset_[d + 1] - send_offset_[d];
        sends.push_back({rank, d, &sent[d], 1});
        receives.push_back({rank, direction::opposite(d), &received[d], 1});
    }
    ranks.exchange(sends, receives, sizeof(int));
    std::exclusive_scan(received.begin(), received.end(), receive_offset_.begin(), 0);
}

std::uint32_t* Route::begin(int words) {
    words_ = words;
    const std::size_t record = words * sizeof(std::uint32_t);
    return static_cast<std::uint32_t*>(buffers_->begin(outgoing() * record, incoming() * record));
}

const std::uint32_t* Route::deliver(const Communicator& ranks) {
    const auto [out, in] = buffers_->hand_over();
    const std::size_t record = words_ * sizeof(std::uint32_t);
    std::vector<Send> sends;
    std::vector<Receive> receives;
    for (const auto [d, rank] : links_) {
        if (const int rows = send_offset_[d + 1] - send_offset_[d]; rows > 0) {
            sends.push_back(
                {rank, d, static_cast<const char*>(out) + send_offset_[d] * record, rows});
        }
        if (const int rows = receive_offset_[d + 1] - receive_offset_[d]; rows > 0) {
            receives.push_back({rank, direction::opposite(d),
                                static_cast<char*>(in) + receive_offset_[d] * record, rows});
        }
    }
    ranks.exchange(sends, receives, static_cast<int>(record));
    return static_cast<const std::uint32_t*>(buffers_->take_back());
}

void Route::pack(std::span<RawArray* const> arrays) {
    int words = 0;
    for (const RawArray* array : arrays) words += WordRows::word_count(*array);
    std::uint32_t* field = begin(words);
    for (const RawArray* array : arrays) {
        const int size = WordRows::word_count(*array);
        copy_rows(outgoing(), size, {field, words, {}}, WordRows::of(*array, particle()));
        field += size;
    }
}

void Route::append(const Communicator& ranks, std::span<RawArray* const> arrays, int first) {
    pack(arrays);
    const std::uint32_t* records = deliver(ranks);
    for (RawArray* array : arrays) array->resize(static_cast<std::size_t>(first) + incoming());
    unpack(arrays, records, first);
}

void Route::unpack(std::span<RawArray* const> arrays, const std::uint32_t* records,
                   int first) const {
    auto* field = const_cast<std::uint32_t*>(records);
    for (const RawArray* array : arrays) {
        const int size = WordRows::word_count(*array);
        copy_rows(incoming(), size, WordRows::of(*array, {}, first), {field, words_, {}});
        field += size;
    }
    end();
}

}  // namespace hx
