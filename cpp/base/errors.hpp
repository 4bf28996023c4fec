// The engine's own exceptions. Others are std::invalid_argument and std::runtime_error.
#pragma once

#include <sstream>
#include <stdexcept>
#include <string>

namespace hx {

/// Becomes Python's MemoryError.
struct OutOfMemory : std::runtime_error {
    using std::runtime_error::runtime_error;
};

/// Joins text and numbers into a message.
template <class... Parts>
std::string text(const Parts&... parts) {
    std::ostringstream out;
    (out << ... << parts);
    return out.str();
}

}  // namespace hx
