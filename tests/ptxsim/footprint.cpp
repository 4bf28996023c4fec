#include "footprint.hpp"

#include <algorithm>

namespace ptxsim {

void Footprint::add(const void* host, std::size_t bytes, Access access) {
    for (auto at = reinterpret_cast<std::uintptr_t>(host); bytes > 0;) {
        const std::size_t count = std::min(bytes, 64 - at % 64);
        lines_[at / 64][static_cast<int>(access)] |= ~std::uint64_t{0} >> (64 - count) << at % 64;
        at += count;
        bytes -= count;
    }
}

std::optional<std::pair<Access, Access>> Footprint::conflict_with(const Footprint& other) const {
    constexpr Access kinds[] = {Access::read, Access::write, Access::atomic};
    for (const auto& [line, mine] : lines_) {
        const auto theirs = other.lines_.find(line);
        if (theirs == other.lines_.end()) continue;
        for (const Access a : kinds) {
            for (const Access b : kinds) {
                const bool meet =
                    (mine[static_cast<int>(a)] & theirs->second[static_cast<int>(b)]) != 0;
                if (meet && (a != b || a == Access::write)) return std::pair{a, b};
            }
        }
    }
    return {};
}

}  // namespace ptxsim
