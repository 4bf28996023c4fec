// The bytes of global memory that one task has touched, and how.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <unordered_map>

namespace ptxsim {

enum class Access : std::uint8_t { read, write, atomic };

class Footprint {
  public:
    void add(const void* host, std::size_t bytes, Access access);

    /// How this and the other touch one byte, if that needs an order between them. Reads need
    /// none, and nor do atomics.
    std::optional<std::pair<Access, Access>> conflict_with(const Footprint& other) const;

    /// That of the running task, or null if nothing could run beside it.
    static inline Footprint* current = nullptr;

  private:
    /// By line of 64 bytes and kind of access, a bit for each byte.
    std::unordered_map<std::uintptr_t, std::array<std::uint64_t, 3>> lines_;
};

inline void note_access(const void* host, std::size_t bytes, Access access) {
    if (Footprint::current != nullptr) Footprint::current->add(host, bytes, access);
}

}  // namespace ptxsim
