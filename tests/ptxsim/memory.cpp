#include "memory.hpp"

#include <sys/mman.h>

#include <csignal>
#include <cstring>

#include "fault.hpp"

namespace ptxsim {
namespace {

constexpr std::uint64_t address_range = std::uint64_t{1} << 42, gap = 1 << 16, alignment = 256;

struct sigaction previous_handler{};

void on_segmentation_fault(int, siginfo_t* info, void*) {
    if (memory().is_device_address(reinterpret_cast<std::uint64_t>(info->si_addr))) {
        fail("the host used the device pointer ", info->si_addr, ". The last kernel was ",
             memory().last_kernel);
    }
    sigaction(SIGSEGV, &previous_handler, nullptr);  // the access is tried again, and goes there
}

}  // namespace

Memory::Memory() : capacity(static_cast<std::size_t>(setting("PTXSIM_MEMORY", 0x1p33))) {
    void* range =
        mmap(nullptr, address_range, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (range == MAP_FAILED) fail("cannot reserve addresses for device memory");
    base_ = reinterpret_cast<std::uint64_t>(range);
    next_ = base_ + gap;
    struct sigaction action{};
    action.sa_sigaction = on_segmentation_fault;
    action.sa_flags = SA_SIGINFO;
    sigaction(SIGSEGV, &action, &previous_handler);
}

const Region& Memory::allocate(std::size_t bytes, Region::Kind kind) {
    const std::size_t rounded = (bytes / alignment + 1) * alignment;
    auto* host = static_cast<char*>(std::aligned_alloc(alignment, rounded));
    if (host == nullptr || next_ + rounded > base_ + address_range) fail("out of host memory");
    std::memset(host, poison, bytes);
    auto begin = reinterpret_cast<std::uint64_t>(host);
    if (kind == Region::device) {
        begin = next_;
        next_ += rounded + gap;
        used += bytes;
    }
    return regions_[begin] = {begin, bytes, host, kind};
}

bool Memory::release(std::uint64_t address, Region::Kind kind) {
    const auto found = regions_.find(address);
    if (found == regions_.end() || found->second.kind != kind) return false;
    if (kind == Region::device) used -= found->second.size;
    std::free(found->second.host);
    regions_.erase(found);
    ++generation;
    return true;
}

const Region* Memory::find(std::uint64_t address, std::uint64_t bytes) const {
    auto after = regions_.upper_bound(address);
    if (after == regions_.begin()) return nullptr;
    const Region& region = (--after)->second;
    return region.holds(address, bytes) ? &region : nullptr;
}

bool Memory::is_device_address(std::uint64_t address) const {
    return address - base_ < address_range;
}

std::string Memory::diagnose(std::uint64_t address) const {
    auto after = regions_.upper_bound(address + gap / 2);
    if (is_device_address(address) && after != regions_.begin()) {
        const Region& near = (--after)->second;
        if (address < near.begin + near.size + gap / 2) {
            return "out of bounds, at byte " +
                   std::to_string(static_cast<std::int64_t>(address - near.begin)) + " of " +
                   std::to_string(near.size);
        }
    }
    if (is_device_address(address)) return "out of bounds, or in freed memory";
    return address < gap ? "a null pointer" : "a host pointer, or far out of bounds";
}

Memory& memory() {
    static auto* const instance = new Memory;  // outlives the destructors that free memory
    return *instance;
}

}  // namespace ptxsim
