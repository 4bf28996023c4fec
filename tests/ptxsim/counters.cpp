#include "counters.hpp"

#include <fstream>
#include <sstream>

namespace ptxsim {

std::string Counters::json() const {
    std::ostringstream out;
    out << R"({"launches": )" << launches << R"(, "synchronizations": )" << synchronizations
        << R"(, "operations": )" << operations << R"(, "graphs_instantiated": )"
        << graphs_instantiated << R"(, "graph_launches": )" << graph_launches
        << R"(, "graph_updates": )" << graph_updates << R"(, "allocations": )" << allocations
        << R"(, "bytes_to_device": )" << bytes_to_device << R"(, "bytes_to_host": )"
        << bytes_to_host << R"(, "kernels": {)";
    const char* separator = "";
    for (const auto& [name, k] : kernels) {
        out << separator << '"' << name << R"(": {"launches": )" << k.launches << R"(, "threads": )"
            << k.threads << R"(, "warp_instructions": )" << k.warp_instructions
            << R"(, "active_lanes": )" << k.active_lanes << R"(, "double_operations": )"
            << k.double_operations << R"(, "sectors": )" << k.sectors << "}";
        separator = ", ";
    }
    out << "}}";
    return out.str();
}

Counters& counters() {
    static Counters* const instance = [] {
        auto* made = new Counters;
        made->counting_sectors = std::getenv("PTXSIM_COUNTERS") != nullptr;
        if (made->counting_sectors) {
            std::atexit([] {
                if (const char* path = std::getenv("PTXSIM_COUNTERS")) {
                    std::ofstream(path, std::ios::app) << counters().json() + "\n";
                }
            });
        }
        return made;
    }();
    return *instance;
}

}  // namespace ptxsim
