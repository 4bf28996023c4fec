// The module hoomdx._base: what does not depend on a back end or an instruction set.
#include "base/communicator.hpp"
#include "base/routing.hpp"
#include "base/trigger.hpp"
#include "base/variant.hpp"
#include "bindings.hpp"
#include "dlpack.hpp"

namespace hx::python {
namespace {

struct ScriptedTrigger : trigger::Trigger {
    Callback callback;

    explicit ScriptedTrigger(py::object function) : callback(std::move(function)) {}
    bool compute(std::uint64_t step) const override { return callback.call<bool>(step); }
    bool scripted() const override { return true; }
};

struct ScriptedVariant : variant::Variant {
    Callback callback;

    explicit ScriptedVariant(py::object function) : callback(std::move(function)) {}
    double at(std::uint64_t step) const override { return callback.call<double>(step); }
    bool scripted() const override { return true; }
};

template <class T, class Base>
auto subclass(py::module_& module, const char* name) {
    return py::classh<T, Base>(module, name).def(py::init<>());
}

void bind_triggers(py::module_& m) {
    using namespace trigger;
    py::classh<Trigger>(m, "Trigger").def("compute", &Trigger::compute, "step"_a);
    py::classh<ScriptedTrigger, Trigger>(m, "ScriptedTrigger")
        .def(py::init<StepFunction<bool>>(), "function"_a);
    subclass<Periodic, Trigger>(m, "Periodic")
        .def_readwrite("period", &Periodic::period)
        .def_readwrite("phase", &Periodic::phase);
    subclass<Before, Trigger>(m, "Before").def_readwrite("timestep", &Before::timestep);
    subclass<On, Trigger>(m, "On").def_readwrite("timestep", &On::timestep);
    subclass<After, Trigger>(m, "After").def_readwrite("timestep", &After::timestep);
    subclass<Not, Trigger>(m, "Not").def_readwrite("trigger", &Not::trigger);
    subclass<And, Trigger>(m, "And").def_readwrite("triggers", &And::triggers);
    subclass<Or, Trigger>(m, "Or").def_readwrite("triggers", &Or::triggers);
}

void bind_variants(py::module_& m) {
    using namespace variant;
    py::classh<Variant>(m, "Variant").def("at", &Variant::at, "step"_a);
    py::classh<ScriptedVariant, Variant>(m, "ScriptedVariant")
        .def(py::init<StepFunction<double>>(), "function"_a);
    subclass<Constant, Variant>(m, "Constant").def_readwrite("value", &Constant::value);
    subclass<Ramp, Variant>(m, "Ramp")
        .def_readwrite("A", &Ramp::A)
        .def_readwrite("B", &Ramp::B)
        .def_readwrite("t_start", &Ramp::t_start)
        .def_readwrite("t_ramp", &Ramp::t_ramp);
    subclass<Cycle, Variant>(m, "Cycle")
        .def_readwrite("A", &Cycle::A)
        .def_readwrite("B", &Cycle::B)
        .def_readwrite("t_start", &Cycle::t_start)
        .def_readwrite("t_A", &Cycle::t_A)
        .def_readwrite("t_AB", &Cycle::t_AB)
        .def_readwrite("t_B", &Cycle::t_B)
        .def_readwrite("t_BA", &Cycle::t_BA);
    subclass<Power, Variant>(m, "Power")
        .def_readwrite("A", &Power::A)
        .def_readwrite("B", &Power::B)
        .def_readwrite("power", &Power::power)
        .def_readwrite("t_start", &Power::t_start)
        .def_readwrite("t_ramp", &Power::t_ramp);
}

void bind_communicator(py::module_& m) {
    using Traffic = Communicator::Traffic;
    py::classh<Traffic>(m, "Traffic")
        .def_readonly("messages", &Traffic::messages)
        .def_readonly("bytes", &Traffic::bytes)
        .def_readonly("collectives", &Traffic::collectives);
    py::classh<Communicator>(m, "Communicator")
        .def(py::init<>())
        .def_static("world", &Communicator::world)
        .def_static("adopt", &Communicator::adopt, "fortran_handle"_a)
        .def_static("mpi_built", &Communicator::mpi_built)
        .def_static("mpi_started", &Communicator::mpi_started)
        .def_static("mpi_takes_device_memory", &Communicator::mpi_takes_device_memory)
        .def_static("shut_down", &Communicator::shut_down, "patience"_a)
        .def("partition", &Communicator::partition, "ranks"_a)
        .def("abort", &Communicator::abort)
        .def_property_readonly("rank", &Communicator::rank)
        .def_property_readonly("size", &Communicator::size)
        .def_property_readonly("node_rank", &Communicator::node_rank)
        .def_property_readonly("core_sharers", &Communicator::core_sharers)
        .def_property_readonly("traffic", [](const Communicator& self) { return self.traffic; })
        .def("meet", &Communicator::meet, "label"_a)
        .def(
            "most",
            [](const Communicator& self, std::string_view label, double value) {
                self.reduce(label, {&value, 1}, {});
                return value;
            },
            "label"_a, "value"_a)
        .def(
            "pass_on",
            [](const Communicator& self, const py::bytes& data, int to, int from) {
                return py::bytes(pass_on(self, data, to, from));
            },
            "data"_a, "destination"_a, "source"_a)
        .def(
            "deliver",
            [](const Communicator& self, std::string_view label, const Input<int>& destinations,
               const py::array& rows, std::size_t row_bytes) {
                const std::span<const int> to(destinations.data(), destinations.size());
                const auto is_rank = [&](int rank) { return rank >= 0 && rank < self.size(); };
                if (to.size() * row_bytes != static_cast<std::size_t>(rows.nbytes()) ||
                    !std::ranges::all_of(to, is_rank)) {
                    throw std::logic_error("Each row needs one rank to go to.");
                }
                const std::string arrived = deliver(self, label, to, rows.data(), row_bytes);
                return py::array_t<char>(std::ssize(arrived), arrived.data());
            },
            "label"_a, "destinations"_a, "rows"_a, "row_bytes"_a);
}

void bind_group_kinds(py::module_& m) {
    py::enum_<GroupKind>(m, "GroupKind")
        .value("bond", GroupKind{group_kind::bond})
        .value("angle", GroupKind{group_kind::angle})
        .value("dihedral", GroupKind{group_kind::dihedral})
        .value("improper", GroupKind{group_kind::improper})
        .value("pair", GroupKind{group_kind::pair})
        .value("compound", GroupKind{group_kind::compound})
        .value("constraint", GroupKind{group_kind::constraint})
        .value("one_three", GroupKind{group_kind::one_three})
        .value("one_four", GroupKind{group_kind::one_four})
        .value("same_body", GroupKind{group_kind::same_body})
        .value("constituent", GroupKind{group_kind::constituent});
}

/// The engine builds that this processor can run, best first.
std::vector<std::string> instruction_sets() {
    std::vector<std::string> names{"native"};
#ifdef __x86_64__
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                      __builtin_cpu_supports("bmi2");
    if (avx2 && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw") &&
        __builtin_cpu_supports("avx512dq")) {
        names.emplace_back("avx512");
    }
    if (avx2) names.emplace_back("avx2");
#endif
    names.emplace_back("baseline");
    return names;
}

}  // namespace

PYBIND11_MODULE(_base, module) {
    bind_triggers(module);
    bind_variants(module);
    bind_communicator(module);
    bind_group_kinds(module);
    bind_dlpack(module);
    module.def("instruction_sets", instruction_sets);
}

}  // namespace hx::python
