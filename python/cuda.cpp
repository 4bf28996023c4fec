// The CUDA engine module.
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
    py::enum_<Halo>(m, "Halo", py::module_local())
        .value("fastest", Halo::fastest)
        .value("pinned", Halo::pinned)
        .value("mapped", Halo::mapped)
        .value("direct", Halo::direct);
    m.def("list_devices", list_devices);
    m.def("claim_device", claim_device);
    m.def("activate", [](int device, Halo halo, bool check) { activate({device, halo, check}); });
    m.def("synchronize_device", synchronize_device);
    m.def("set_profiling", set_profiling);
}

}  // namespace hx::python
