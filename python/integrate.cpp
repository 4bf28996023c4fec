#include "bindings.hpp"
#include "integrate/method.hpp"

namespace hx::python {

void bind_integrate(py::module_& m) {
    engine_class<Method>(m, "Method").def_readwrite("group", &Method::group);
    engine_class<Thermostat>(m, "Thermostat").def_readwrite("kT", &Thermostat::kT);
    engine_class<Bussi, Thermostat>(m, "Bussi").def(py::init<>()).def_readwrite("tau", &Bussi::tau);

    engine_class<ConstantVolume, Method>(m, "ConstantVolume")
        .def(py::init<>())
        .def_readwrite("thermostat", &ConstantVolume::thermostat)
        .def_readwrite("degrees_of_freedom", &ConstantVolume::degrees_of_freedom);

    engine_class<Langevin, Method>(m, "Langevin")
        .def(py::init<>())
        .def_readwrite("kT", &Langevin::kT)
        .def_readwrite("tally", &Langevin::tally)
        .def_readwrite("heat", &Langevin::heat)
        .def("set_gamma", [](Langevin& method, const Input<double>& gamma) {
            method.gamma.upload(view(gamma));
        });

    m.def("thermalize", &thermalize);
}

}  // namespace hx::python
