// What a back end supplies besides memory (array.hpp) and neighbour lists (pair_list.hpp).
// Its templates are found through the include path: for_each and reduce in "primitives.hpp",
// and the pair loop in "pair_loop.hpp".
#pragma once

#include <cstdint>
#include <memory>

#include "base/array.hpp"

namespace hx::backend {

/// Waits for all work so far. Errors are left for the next call to report.
void wait() noexcept;

/// Replaces each count by the sum of those before it, and returns the total. The offsets mean
/// nothing if the total does not fit an int. A GPU would have to wait for the total, and returns
/// the `estimate` instead, unless that is 0.
std::int64_t exclusive_scan(Span<int> counts, std::int64_t estimate = 0);

/// The indices of the non-zero flags, in ascending order.
void select(Span<const std::uint32_t> flags, Array<int>& indices);

/// A stable sort by keys of at most `bits` bits.
void sort_by_key(Span<std::uint32_t> keys, Span<int> values, int bits);

/// A pair of buffers that kernels pack and unpack and that MPI sends and receives.
class TransferBuffers {
  public:
    virtual ~TransferBuffers() = default;

    /// Begins an exchange. Returns where kernels write the outgoing bytes.
    virtual void* begin(std::size_t outgoing_bytes, std::size_t incoming_bytes) = 0;

    struct Endpoints {
        const void* outgoing;
        void* incoming;
    };
    /// Waits for the packing. Returns the addresses to give to MPI.
    virtual Endpoints hand_over() = 0;

    /// Once MPI is done, returns where kernels read the incoming bytes.
    virtual const void* take_back() = 0;

    /// Call once the kernels that read them have been launched.
    virtual void end() {}
};

std::unique_ptr<TransferBuffers> make_transfer_buffers();

}  // namespace hx::backend
