// Sends chosen particles to all neighbouring domains at once. Migration and ghosts both use it.
#pragma once

#include "base/backend.hpp"
#include "base/communicator.hpp"
#include "domain/decomposition.hpp"
#include "state/halo.hpp"
#include "state/words.hpp"

namespace hx {

/// A route is a plan of which particles go to which neighbours. Once made, it can carry any
/// per-particle data, any number of times. A record is the data of one particle for one direction.
class Route {
  public:
    /// Makes the plan from a mask for each particle, with a bit for each direction in which it
    /// goes, and tells the neighbours how many records to expect. It expands and sorts without
    /// atomics, so the order is reproducible (Glaser et al., Comput. Phys. Commun. 192, 97, section
    /// 4.3.2).
    void plan(const Communicator& ranks, const Decomposition& domains,
              Span<const std::uint32_t> directions);

    int outgoing() const { return send_offset_.back(); }
    int incoming() const { return receive_offset_.back(); }
    using Offsets = std::array<int, direction::count + 1>;
    /// Where the records from each direction begin.
    const Offsets& arrivals() const { return receive_offset_; }
    /// The particle and the direction of each outgoing record.
    Span<const int> particle() const { return particle_.span(); }
    Span<const std::uint32_t> direction() const { return direction_.span(); }

    /// Begins an exchange of records of `words` words, and returns where to pack them.
    std::uint32_t* begin(int words);
    /// Starts sending the packed records.
    void send(const Communicator& ranks) { post(ranks, send_offset_, receive_offset_); }
    /// Waits for the records that arrive, and returns them.
    const std::uint32_t* receive(const Communicator& ranks);
    const std::uint32_t* deliver(const Communicator& ranks) {
        send(ranks);
        return receive(ranks);
    }
    /// Ends the exchange. Call it once the arrived records have been used.
    void end() const { buffers_->end(); }

    /// An exchange in three parts: the arrays' elements are packed side by side, delivered, and
    /// unpacked from index `first` on. The arrays may be resized in between.
    void pack(std::span<RawArray* const> arrays);
    void unpack(std::span<RawArray* const> arrays, const std::uint32_t* records, int first) const;
    /// Packs, delivers and unpacks. Each array keeps its `first` elements, and the arrivals follow.
    void append(const Communicator& ranks, std::span<RawArray* const> arrays, int first);
    /// Runs the route backwards. `answers` has an element for each incoming record, which goes to
    /// the rank that sent that record.
    Returns send_back(const Communicator& ranks, const RawArray& answers);

  private:
    void post(const Communicator& ranks, const Offsets& sent, const Offsets& received);

    struct Link {
        int direction, rank;
    };

    std::vector<Link> links_;
    Offsets send_offset_{}, receive_offset_{};
    int words_ = 0;
    Array<int> particle_, first_record_, boundary_;
    Array<int> by_particle_;  // outgoing records sorted by particle; made by `send_back`
    Array<std::uint32_t> direction_, keys_;
    Array<std::byte> answers_;
    std::unique_ptr<backend::TransferBuffers> buffers_ = backend::make_transfer_buffers();
    std::shared_ptr<void> under_way_;  // the posted messages
};

}  // namespace hx
