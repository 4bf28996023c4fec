#include "bindings.hpp"
#include "integrate/adjustments.hpp"
#include "integrate/constant_pressure.hpp"
#include "integrate/fire.hpp"

namespace hx::python {
namespace {

template <Motion Kind>
MTTK::Bath bath_of(const MTTK& thermostat) {
    return thermostat.bath(Kind);
}
template <Motion Kind>
void set_bath(const MTTK& thermostat, const MTTK::Bath& bath) {
    thermostat.bath(Kind) = bath;
}

}  // namespace

void bind_integrate(py::module_& m) {
    engine_enum<Motion>(m, "Motion")
        .value("translation", Motion::translation)
        .value("rotation", Motion::rotation);
    engine_class<Thermostat>(m, "Thermostat")
        .def_readwrite("kT", &Thermostat::kT)
        .def_readwrite("tau", &Thermostat::tau);
    engine_class<Bussi, Thermostat>(m, "Bussi").def(py::init<>());
    engine_class<Berendsen, Thermostat>(m, "Berendsen").def(py::init<>());
    engine_class<MTTK, Thermostat>(m, "MTTK")
        .def(py::init<>())
        .def_property("translational_dof", bath_of<Motion::translation>,
                      set_bath<Motion::translation>)
        .def_property("rotational_dof", bath_of<Motion::rotation>, set_bath<Motion::rotation>)
        .def("thermalize", &MTTK::thermalize, "state"_a, "degrees_of_freedom"_a, "motion"_a);

    engine_class<Method>(m, "Method")
        .def_readwrite("group", &Method::group)
        .def_readwrite("rotational_freedom", &Method::rotational_freedom);
    engine_class<Thermostatted, Method>(m, "Thermostatted")
        .def_property(
            "thermostat", [](const Thermostatted& method) { return or_none(method.thermostat); },
            [](Thermostatted& method,
               const std::optional<std::shared_ptr<Thermostat>>& thermostat) {
                method.thermostat = thermostat.value_or(nullptr);
            })
        .def_readwrite("degrees_of_freedom", &Thermostatted::degrees_of_freedom);
    engine_class<ConstantVolume, Thermostatted>(m, "ConstantVolume")
        .def(py::init<>())
        .def_readwrite("cap", &ConstantVolume::cap);
    engine_class<ConstantPressure, Thermostatted>(m, "ConstantPressure")
        .def(py::init<>())
        .def_readwrite("stress", &ConstantPressure::stress)
        .def_readwrite("free", &ConstantPressure::free)
        .def_readwrite("coupled", &ConstantPressure::coupled)
        .def_property(
            "barostat_dof", [](const ConstantPressure& method) { return method.piston().rate; },
            [](ConstantPressure& method, const Entries& rate) { method.piston().rate = rate; })
        .def_readwrite("tau", &ConstantPressure::tau)
        .def_readwrite("gamma", &ConstantPressure::gamma)
        .def_readwrite("bulk_modulus", &ConstantPressure::bulk_modulus)
        .def_readwrite("pressed", &ConstantPressure::pressed)
        .def_readwrite("rescale_all", &ConstantPressure::rescale_all)
        .def("thermalize", &ConstantPressure::thermalize, "state"_a)
        .def("energy", &ConstantPressure::energy, "state"_a);

    engine_class<Damped, Method>(m, "Damped")
        .def_readwrite("kT", &Damped::kT)
        .def(
            "set_gamma",
            [](Damped& method, const Input<double>& gamma, const Input<double>& turning) {
                method.gamma.upload(view(gamma));
                method.gamma_r.upload(
                    {reinterpret_cast<const Vec3*>(turning.data()), view(gamma).size()});
            },
            "gamma"_a, "gamma_r"_a);
    engine_class<Langevin, Damped>(m, "Langevin")
        .def(py::init<>())
        .def_readwrite("tally", &Langevin::counts_heat)
        .def_readwrite("heat", &Langevin::heat);
    engine_class<Baoab, Damped>(m, "Baoab")
        .def(py::init<>())
        .def_readwrite("friction", &Baoab::friction);
    engine_class<Overdamped, Damped>(m, "Overdamped").def(py::init<>());

    engine_class<Fire::Progress>(m, "FireProgress")
        .def(py::init<bool, double, double, double, std::int64_t, std::int64_t>(), py::kw_only(),
             "converged"_a, "energy"_a, "dt"_a, "alpha"_a, "steps"_a, "steps_downhill"_a)
        .def_readonly("converged", &Fire::Progress::converged)
        .def_readonly("energy", &Fire::Progress::energy)
        .def_readonly("dt", &Fire::Progress::dt)
        .def_readonly("alpha", &Fire::Progress::alpha)
        .def_readonly("steps", &Fire::Progress::steps)
        .def_readonly("steps_downhill", &Fire::Progress::steps_downhill);
    engine_class<Fire>(m, "Fire")
        .def(py::init<>())
        .def_readwrite("longest_dt", &Fire::longest_dt)
        .def_readwrite("dt_growth", &Fire::dt_growth)
        .def_readwrite("dt_cut", &Fire::dt_cut)
        .def_readwrite("first_alpha", &Fire::first_alpha)
        .def_readwrite("alpha_cut", &Fire::alpha_cut)
        .def_readwrite("steps_before_growth", &Fire::steps_before_growth)
        .def_readwrite("least_steps", &Fire::least_steps)
        .def_readwrite("force_tolerance", &Fire::force_tolerance)
        .def_readwrite("energy_tolerance", &Fire::energy_tolerance)
        .def_readwrite("spin_tolerance", &Fire::spin_tolerance)
        .def_readwrite("progress", &Fire::progress)
        .def("reset", &Fire::reset);

    m.def("thermalize", &thermalize, "state"_a, "group"_a, "kT"_a);
    m.def("thermalize_spins", &thermalize_spins, "state"_a, "group"_a, "kT"_a);
    m.def("scale_velocities", &scale_velocities, "state"_a, "group"_a, "factor"_a);
    m.def(
        "diffuse_headings",
        [](State& state, Group group, const RawArray& heading, double spread) {
            diffuse_headings(state, group, heading.as<const Vec3>(), spread);
        },
        "state"_a, "group"_a, "headings"_a, "spread"_a);
    m.def("remove_momentum", &remove_momentum, "state"_a, "group"_a);
    m.def(
        "remove_drift",
        [](State& state, const RawArray& reference) {
            remove_drift(state, reference.as<const Vec3>());
        },
        "state"_a, "reference"_a);
    engine_class<MomentumSwap>(m, "MomentumSwap")
        .def(py::init<int, int, int, int, int>(), py::kw_only(), "slab_axis"_a, "flow_axis"_a,
             "slabs"_a, "giving_slab"_a, "taking_slab"_a);
    m.def("swap_momentum", &swap_momentum, "state"_a, "group"_a, "swap"_a);
}

}  // namespace hx::python
