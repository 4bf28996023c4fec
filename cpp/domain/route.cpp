// Plans and carries out the exchanges of a route.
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
    const Span<int> first = first_record_.overwrite(n + 1);
    backend::for_each(n + 1,
                      [=] HX_KERNEL(int i) { first[i] = i < n ? count_bits(directions[i]) : 0; });
    by_particle_.resize(0);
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

Returns Route::send_back(const Communicator& ranks, const RawArray& answers) {
    if (by_particle_.empty() && outgoing() > 0) {
        const Span<const int> particle = particle_.span();
        const Span<int> record = by_particle_.overwrite(outgoing());
        const Span<std::uint32_t> key = keys_.overwrite(outgoing());
        backend::for_each(outgoing(), [=] HX_KERNEL(int k) {
            key[k] = particle[k];
            record[k] = k;
        });
        backend::sort_by_key(key, record, static_cast<int>(std::bit_width(first_record_.size())));
    }
    words_ = WordRows::word_count(answers);
    const std::size_t bytes = outgoing() * answers.element_bytes();
    backend::copy(buffers_->begin(answers.bytes(), bytes), answers.data(), answers.bytes());
    post(ranks, receive_offset_, send_offset_);
    const std::uint32_t* arrived = receive(ranks);
    backend::copy(answers_.overwrite(bytes).data, arrived, bytes);
    end();
    return {answers_.data(), first_record_.span().data, by_particle_.span().data};
}

void Route::post(const Communicator& ranks, const Offsets& sent, const Offsets& received) {
    const auto [out, in] = buffers_->hand_over();
    const std::size_t record = words_ * sizeof(std::uint32_t);
    std::vector<Send> sends;
    std::vector<Receive> receives;
    for (const auto [d, rank] : links_) {
        if (const int rows = sent[d + 1] - sent[d]; rows > 0)
            sends.push_back({rank, d, static_cast<const char*>(out) + sent[d] * record, rows});
        if (const int rows = received[d + 1] - received[d]; rows > 0) {
            receives.push_back({rank, direction::opposite(d),
                                static_cast<char*>(in) + received[d] * record, rows});
        }
    }
    under_way_ = ranks.post(sends, receives, static_cast<int>(record));
}

const std::uint32_t* Route::receive(const Communicator& ranks) {
    ranks.await(std::exchange(under_way_, nullptr));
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
