// Memory, scan, select, sort and transfer buffers on the CPU.
#include "base/backend.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>
#include <numeric>

#include "base/autotuner.hpp"
#include "base/errors.hpp"
#include "cpu/threads.hpp"

#ifdef _OPENMP
#include <omp.h>
#endif

namespace hx::cpu {
namespace {
thread_local int thread_count = 1;
}

int threads() { return thread_count; }
void set_threads(int count) { thread_count = count; }

bool in_task() {
#ifdef _OPENMP
    return omp_in_parallel() != 0;
#else
    return false;
#endif
}

}  // namespace hx::cpu

namespace hx::backend {

void* allocate(std::size_t bytes) {
    constexpr std::size_t cache_line = 64, huge_page = std::size_t{2} << 20;
    void* memory = nullptr;
    // A vector of three numbers is read as four, so there must be something after the last.
    if (bytes + sizeof(double) < bytes ||
        posix_memalign(&memory, cache_line, bytes + sizeof(double)) != 0) {
        throw OutOfMemory(text("Cannot allocate ", bytes, " bytes of host memory."));
    }
    // Ask for transparent huge pages on the aligned part of a large array, to save TLB misses.
    if (bytes >= 2 * huge_page) {
        const std::size_t lead = -reinterpret_cast<std::uintptr_t>(memory) % huge_page;
        madvise(static_cast<char*>(memory) + lead, (bytes - lead) / huge_page * huge_page,
                MADV_HUGEPAGE);
    }
    return memory;
}

void wait() noexcept {}

void release(void* memory) noexcept { std::free(memory); }

std::shared_ptr<void> allocate_mailbox(std::size_t bytes) { return {allocate(bytes), release}; }

namespace {

/// Calls work(begin, length) for parts of a range of bytes, one for each thread if it is long. The
/// parts are those that the same threads take in a loop over the array, and so are in their caches.
template <class Work>
void in_parts(std::size_t bytes, const Work& work) {
    if (bytes == 0) return;
    const int parts = static_cast<int>(std::clamp<std::size_t>(bytes >> 16, 1, cpu::threads()));
    cpu::for_even_tasks(parts, [&](std::size_t part) {
        const std::size_t begin = bytes * part / parts;
        work(begin, bytes * (part + 1) / parts - begin);
    });
}

}  // namespace

void copy(void* to, const void* from, std::size_t bytes) {
    in_parts(bytes, [=](std::size_t begin, std::size_t length) {
        std::memcpy(static_cast<char*>(to) + begin, static_cast<const char*>(from) + begin, length);
    });
}

void upload(void* device, const void* host, std::size_t bytes) { copy(device, host, bytes); }
void download(void* host, const void* device, std::size_t bytes) { copy(host, device, bytes); }

void zero(void* device, std::size_t bytes) {
    in_parts(bytes, [=](std::size_t begin, std::size_t length) {
        std::memset(static_cast<char*>(device) + begin, 0, length);
    });
}

std::size_t memory_size() {
    static const auto bytes = static_cast<std::size_t>(sysconf(_SC_PHYS_PAGES) * getpagesize());
    return bytes;
}

std::int64_t exclusive_scan(Span<int> counts, std::int64_t /*estimate*/) {
    std::int64_t total = 0;
    for (int& count : std::span(counts.data, counts.size)) {
        total += std::exchange(count, static_cast<int>(total));
    }
    return total;
}

void select(Span<const std::uint32_t> flags, Array<int>& indices) {
    const Span<int> out = indices.overwrite(flags.size);
    int count = 0;
    for (int i = 0; i < static_cast<int>(flags.size); ++i) {
        out[count] = i;
        count += flags[i] != 0 ? 1 : 0;
    }
    indices.resize(count);
}

/// A stable radix sort on the lowest `bits` bits of the keys, least significant digit first.
void sort_by_key(Span<std::uint32_t> keys, Span<int> values, int bits) {
    constexpr int digit_bits = 11;
    constexpr std::uint32_t digit_mask = (1U << digit_bits) - 1;
    const int n = static_cast<int>(keys.size);
    std::vector<std::uint32_t> old_keys;
    std::vector<int> old_values;
    for (int shift = 0; shift < bits; shift += digit_bits) {
        old_keys.assign(keys.data, keys.data + n);
        old_values.assign(values.data, values.data + n);
        std::vector<int> next(std::size_t{1} << std::min(digit_bits, bits - shift));
        for (const std::uint32_t key : old_keys) ++next[key >> shift & digit_mask];
        exclusive_scan({next.data(), next.size()});
        for (int i = 0; i < n; ++i) {
            const int to = next[old_keys[i] >> shift & digit_mask]++;
            keys[to] = old_keys[i];
            values[to] = old_values[i];
        }
    }
}

namespace {

/// On the CPU, MPI reads and writes the same memory as the kernels, so nothing is copied.
class HostBuffers final : public TransferBuffers {
  public:
    void* begin(std::size_t outgoing_bytes, std::size_t incoming_bytes) override {
        incoming_.overwrite(incoming_bytes);
        return outgoing_.overwrite(outgoing_bytes).data;
    }
    Endpoints hand_over() override { return {outgoing_.data(), incoming_.data()}; }
    const void* take_back() override { return incoming_.data(); }

  private:
    Array<std::byte> outgoing_, incoming_;
};

}  // namespace

std::unique_ptr<TransferBuffers> make_transfer_buffers() { return std::make_unique<HostBuffers>(); }

std::shared_ptr<Autotuner> make_team_tuner() { return nullptr; }

}  // namespace hx::backend
