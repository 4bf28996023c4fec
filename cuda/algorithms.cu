// Scan, select and sort. CUB's device algorithms are slow to compile, so all are here.
#include <thrust/iterator/counting_iterator.h>

#include <cub/device/device_radix_sort.cuh>
#include <cub/device/device_scan.cuh>
#include <cub/device/device_select.cuh>

#include "base/vector.hpp"
#include "primitives.hpp"

namespace hx::backend {
namespace {

/// Asks an algorithm for the size of its scratch space, then runs it.
template <class Algorithm>
void run(const char* doing, const Algorithm& algorithm) {
    gpu::leave_queue();
    std::size_t bytes = 0;
    gpu::check(algorithm(nullptr, bytes), doing);
    gpu::check(algorithm(gpu::workspace().scratch.overwrite(bytes + 1).data, bytes), doing);
    gpu::check_launch();
}

}  // namespace

std::int64_t exclusive_scan(Span<int> counts, std::int64_t estimate) {
    const int n = static_cast<int>(counts.size);
    if (n == 0) return 0;
    const auto total = reduce<Sums<1>>(estimate > 0 ? 0 : n,
                                       [=] HX_KERNEL(int i) { return Sums<1>{{1.0 * counts[i]}}; });
    run("scanning", [&](void* scratch, std::size_t& bytes) {
        return cub::DeviceScan::ExclusiveSum(scratch, bytes, counts.data, counts.data, n);
    });
    return estimate > 0 ? estimate : static_cast<std::int64_t>(total.value[0]);
}

void select(Span<const std::uint32_t> flags, Array<int>& indices) {
    int* chosen = indices.overwrite(flags.size).data;
    if (flags.empty()) return;
    run("selecting", [&](void* scratch, std::size_t& bytes) {
        return cub::DeviceSelect::Flagged(
            scratch, bytes, thrust::counting_iterator<int>(0), flags.data, chosen,
            static_cast<int*>(gpu::workspace().result.data()), static_cast<int>(flags.size));
    });
    indices.resize(gpu::workspace().await_result<int>());
}

void sort_by_key(Span<std::uint32_t> keys, Span<int> values, int bits) {
    if (keys.size < 2 || bits == 0) return;
    gpu::Workspace& space = gpu::workspace();
    cub::DoubleBuffer key(keys.data, space.spare_keys.overwrite(keys.size).data);
    cub::DoubleBuffer value(values.data, space.spare_values.overwrite(keys.size).data);
    run("sorting", [&](void* scratch, std::size_t& bytes) {
        return cub::DeviceRadixSort::SortPairs(scratch, bytes, key, value,
                                               static_cast<int>(keys.size), 0, bits);
    });
    if (key.Current() != keys.data) copy(keys.data, key.Current(), space.spare_keys.bytes());
    if (value.Current() != values.data)
        copy(values.data, value.Current(), space.spare_values.bytes());
}

}  // namespace hx::backend
