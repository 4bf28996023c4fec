#include "bindings.hpp"
#include "force/pair/pair_force.hpp"

namespace hx::python {

void bind_force(py::module_& m) {
    engine_class<Force>(m, "Force")
        .def_readonly("tuner", &Force::tuner)
        .def("additional", [](const Force& force, const State& state) {
            const auto [energy, w] = force.additional(state);
            return std::array{energy, w.xx, w.xy, w.xz, w.yy, w.yz, w.zz};
        });

    constexpr auto inside = py::return_value_policy::reference_internal;
    engine_class<Observation>(m, "Observation")
        .def_property_readonly(
            "force", [](const Observation& o) -> const RawArray& { return o.force; }, inside)
        .def_property_readonly(
            "energy", [](const Observation& o) -> const RawArray& { return o.energy; }, inside)
        .def_property_readonly(
            "virial", [](const Observation& o) -> const RawArray& { return o.virial; }, inside);

    py::enum_<PairMode>(m, "PairMode", py::module_local())
        .value("none", PairMode::none)
        .value("shift", PairMode::shift)
        .value("xplor", PairMode::xplor);

    engine_class<PairForce, Force>(m, "PairForce")
        .def(py::init<std::string_view, std::shared_ptr<NeighborList>>())
        .def("configure",
             [](PairForce& force, const Input<double>& parameters, const Input<double>& r_cut,
                const Input<double>& r_on, PairMode mode, double tail_energy, double tail_virial) {
                 force.configure({static_cast<int>(r_cut.shape(0)), view(parameters), view(r_cut),
                                  view(r_on), mode, tail_energy, tail_virial});
             });
}

}  // namespace hx::python
