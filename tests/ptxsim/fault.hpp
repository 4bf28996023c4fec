// A fault ends the process, so that no program under test can swallow it.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <sstream>
#include <string>

namespace ptxsim {

template <class... Parts>
[[noreturn]] void fail(const Parts&... parts) {
    std::ostringstream out;
    (out << ... << parts);
    std::fprintf(stderr, "ptxsim: %s\n", out.str().c_str());
    std::abort();
}

inline double setting(const char* name, double otherwise) {
    const char* value = std::getenv(name);
    return value != nullptr && *value != '\0' ? std::strtod(value, nullptr) : otherwise;
}

}  // namespace ptxsim
