#include "bindings.hpp"
#include "integrate/adjustments.hpp"
#include "integrate/fire.hpp"

namespace hx::python {

void bind_integrate(py::module_& m) {
    engine_class<Thermostat>(m, "Thermostat")
        .def_readwrite("kT", &Thermostat::kT)
        .def_readwrite("tau", &Thermostat::tau);
    engine_class<Bussi, Thermostat>(m, "Bussi").def(py::init<>());
    engine_class<Berendsen, Thermostat>(m, "Berendsen").def(py::init<>());
    engine_class<MTTK, Thermostat>(m, "MTTK")
        .def(py::init<>())
        .def_readwrite("translational_dof", &MTTK::translational)
        .def_readwrite("rotational_dof", &MTTK::rotational)
        .def("thermalize", &MTTK::thermalize);

    engine_class<Method>(m, "Method")
        .def_readwrite("group", &Method::group)
        .def_readwrite("rotational_freedom", &Method::rotational_freedom);
    engine_class<Thermostatted, Method>(m, "Thermostatted")
        .def_readwrite("thermostat", &Thermostatted::thermostat)
        .def_readwrite("degrees_of_freedom", &Thermostatted::degrees_of_freedom);
    engine_class<ConstantVolume, Thermostatted>(m, "ConstantVolume")
        .def(py::init<>())
        .def_readwrite("cap", &ConstantVolume::cap);
    engine_class<ConstantPressure, Thermostatted>(m, "ConstantPressure")
        .def(py::init<>())
        .def_readwrite("stress", &ConstantPressure::stress)
        .def_readwrite("free", &ConstantPressure::free)
        .def_readwrite("coupled", &ConstantPressure::coupled)
        .def_readwrite("barostat_dof", &ConstantPressure::rate)
        .def_readwrite("tau", &ConstantPressure::tau)
        .def_readwrite("gamma", &ConstantPressure::gamma)
        .def_readwrite("bulk_modulus", &ConstantPressure::bulk_modulus)
        .def_readwrite("pressed", &ConstantPressure::pressed)
        .def_readwrite("rescale_all", &ConstantPressure::rescale_all)
        .def("thermalize", &ConstantPressure::thermalize)
        .def("energy", &ConstantPressure::energy);

    engine_class<Damped, Method>(m, "Damped")
        .def_readwrite("kT", &Damped::kT)
        .def("set_gamma",
             [](Damped& method, const Input<double>& gamma, const Input<double>& turning) {
                 method.gamma.upload(view(gamma));
                 method.gamma_r.upload(
                     {reinterpret_cast<const Vec3*>(turning.data()), view(gamma).size()});
             });
    engine_class<Langevin, Damped>(m, "Langevin")
        .def(py::init<>())
        .def_readwrite("tally", &Langevin::tally)
        .def_readwrite("heat", &Langevin::heat);
    engine_class<Baoab, Damped>(m, "Baoab")
        .def(py::init<>())
        .def_readwrite("friction", &Baoab::friction);
    engine_class<Overdamped, Damped>(m, "Overdamped").def(py::init<>());

    engine_class<Fire>(m, "Fire")
        .def(py::init<>())
        .def("configure",
             [](Fire& f, const std::array<double, 7>& numbers, int before_growth, int least) {
                 std::tie(f.longest_dt, f.force_tolerance, f.energy_tolerance, f.dt_growth,
                          f.dt_cut, f.first_alpha, f.alpha_cut) = std::tuple_cat(numbers);
                 f.steps_before_growth = before_growth;
                 f.least_steps = least;
             })
        .def_readwrite("spin_tolerance", &Fire::spin_tolerance)
        .def_readonly("converged", &Fire::converged)
        .def_readonly("energy", &Fire::energy)
        .def_property(
            "progress", [](Fire& f) { return f.progress(); },
            [](Fire& f,
               const std::tuple<bool, double, double, double, std::int64_t, std::int64_t>& saved) {
                f.progress() = saved;
            })
        .def("reset", &Fire::reset);

    m.def("thermalize", &thermalize);
    m.def("thermalize_spins", &thermalize_spins);
    m.def("scale_velocities", &scale_velocities);
    m.def("diffuse_headings",
          [](State& state, Group group, const RawArray& heading, double spread) {
              diffuse_headings(state, group, heading.as<const Vec3>(), spread);
          });
    m.def("remove_momentum", &remove_momentum);
    m.def("remove_drift", [](State& state, const RawArray& reference) {
        remove_drift(state, reference.as<const Vec3>());
    });
    m.def("swap_momentum", [](State& state, Group group, const std::array<int, 5>& s) {
        return swap_momentum(state, group, {s[0], s[1], s[2], s[3], s[4]});
    });
}

}  // namespace hx::python
