// Device memory. Its addresses lie in a range that the host cannot touch, and are never reused.
#pragma once

#include <cstdint>
#include <map>
#include <string>

namespace ptxsim {

/// Fills new memory: NaN as a float or a double, and -1 as an index.
inline constexpr int poison = 0xFF;

struct Region {
    enum Kind : std::uint8_t { device, pinned, on_chip };

    std::uint64_t begin = 0, size = 0;
    char* host = nullptr;  // where the contents are
    Kind kind = on_chip;

    bool holds(std::uint64_t address, std::uint64_t bytes) const {
        return address - begin <= size && bytes <= size - (address - begin);
    }
};

class Memory {
  public:
    Memory();

    const Region& allocate(std::size_t bytes, Region::Kind kind);
    bool release(std::uint64_t address, Region::Kind kind);

    /// The region that holds these bytes, or null.
    const Region* find(std::uint64_t address, std::uint64_t bytes) const;
    bool is_device_address(std::uint64_t address) const;
    /// Says what is wrong with an address that `find` refused.
    std::string diagnose(std::uint64_t address) const;

    std::size_t capacity, used = 0;
    std::uint64_t generation = 1;  // changes when a region goes
    const char* last_kernel = "none";

  private:
    std::map<std::uint64_t, Region> regions_;
    std::uint64_t base_, next_;
};

Memory& memory();

}  // namespace ptxsim
