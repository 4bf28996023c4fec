// The CUDA engine module.
#include <bit>

#include "bindings.hpp"
#include "devices.hpp"

namespace hx::python {

PYBIND11_MODULE(HX_MODULE, m) {
    using namespace gpu;
    bind_engine(m);
    engine_class<DeviceInfo>(m, "DeviceInfo")
        .def_readonly("id", &DeviceInfo::id)
        .def_readonly("name", &DeviceInfo::name)
        .def_readonly("major", &DeviceInfo::major)
        .def_readonly("minor", &DeviceInfo::minor)
        .def_readonly("memory", &DeviceInfo::memory)
        .def_readonly("obstacle", &DeviceInfo::obstacle);
    engine_enum<Halo>(m, "Halo")
        .value("fastest", Halo::fastest)
        .value("pinned", Halo::pinned)
        .value("mapped", Halo::mapped)
        .value("direct", Halo::direct);
    m.def("list_devices", list_devices);
    m.def("claim_device", claim_device);
    m.def(
        "activate",
        [](int device, Halo halo, bool check, bool queueing) {
            activate({device, halo, check, queueing});
        },
        "device"_a, "halo"_a, py::kw_only(), "check_every_launch"_a, "queueing"_a);
    m.def("synchronize_device", synchronize_device);
    // These serve the arrays that are lent to a script, which Python knows by their addresses.
    m.def(
        "upload",
        [](std::uintptr_t to, const py::array& from) {
            backend::upload(std::bit_cast<void*>(to), from.data(), from.nbytes());
        },
        "address"_a, "values"_a);
    m.def(
        "download",
        [](py::array to, std::uintptr_t from) {
            backend::download(to.mutable_data(), std::bit_cast<const void*>(from), to.nbytes());
        },
        "values"_a, "address"_a);
    m.def(
        "copy",
        [](std::uintptr_t to, std::uintptr_t from, std::size_t bytes) {
            backend::copy(std::bit_cast<void*>(to), std::bit_cast<const void*>(from), bytes);
        },
        "destination"_a, "source"_a, "size"_a);
    m.def(
        "first_rows",
        [](const RawArray& array, std::size_t rows) {
            RawArray copy(array.element_bytes());
            copy.resize(std::min(rows, array.size()));
            backend::copy(copy.data(), array.data(), copy.bytes());
            return copy;
        },
        "array"_a, "rows"_a);
    m.def("set_profiling", set_profiling, "on"_a);
}

}  // namespace hx::python
