// What the tests of the simulator's checks and counters share.
#pragma once

#include <dlfcn.h>
#include <gtest/gtest.h>

#include <regex>
#include <string>

#define EXPECT_FAULT(statement, words) \
    EXPECT_DEATH(([&] { statement, cudaDeviceSynchronize(); }()), words)

struct Counted {
    std::string json;

    /// The first counter of this name.
    long operator()(const std::string& name) const {
        std::smatch match;
        std::regex_search(json, match, std::regex("\"" + name + "\": (\\d+)"));
        return std::stol(match[1]);
    }
};

/// Returns the counters, and resets them.
inline Counted read_counters() {
    return {reinterpret_cast<const char* (*)(int)>(dlsym(RTLD_DEFAULT, "ptxsim_counters"))(1)};
}
