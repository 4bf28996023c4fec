// What the binding files share. They hold no back-end code, so one build of them serves every
// engine module.
//
// Type stubs are generated from the signatures. So bind a class before any function that mentions
// it, name the arguments, and use std::optional wherever None may cross.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>
#include <pybind11/typing.h>

#include <functional>
#include <optional>
#include <span>

#include "base/array.hpp"
#include "base/vector.hpp"
#include "state/membership.hpp"

namespace hx::python {

namespace py = pybind11;
using namespace py::literals;

template <class T>
using Input = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <class T>
std::span<const T> view(const Input<T>& array) {
    return {array.data(), static_cast<std::size_t>(array.size())};
}

/// Several engine modules may be loaded at once, each with its own copy of these classes.
template <class T, class... Bases>
auto engine_class(py::module_& module, const char* name) {
    return py::classh<T, Bases...>(module, name, py::module_local());
}

template <class Enum>
auto engine_enum(py::module_& module, const char* name) {
    return py::enum_<Enum>(module, name, py::module_local());
}

/// A pointer that may be null, in the form whose signature says that it may be None.
template <class Pointer>
std::optional<Pointer> or_none(Pointer pointer) {
    return pointer ? std::optional(std::move(pointer)) : std::nullopt;
}

/// A Python function of the time step.
template <class Result>
using StepFunction = py::typing::Callable<Result(py::int_)>;
using Action = StepFunction<py::object>;

/// Holds such a function so that it can be called, copied and dropped without the GIL.
class Callback {
  public:
    explicit Callback(py::object function)
        : function_(new py::object(std::move(function)), [](py::object* object) {
              const py::gil_scoped_acquire gil;
              delete object;
          }) {}

    template <class Result = void>
    Result call(std::uint64_t step) const {
        const py::gil_scoped_acquire gil;
        const py::object result = (*function_)(step);
        if constexpr (std::is_same_v<Result, double>) return py::float_(result);
        if constexpr (std::is_same_v<Result, bool>) return py::bool_(result);
    }

  private:
    std::shared_ptr<py::object> function_;
};

inline std::function<void(std::uint64_t)> as_action(const Action& function) {
    return [callback = Callback(function)](std::uint64_t step) { callback.call(step); };
}

/// Makes a getter for a member of type Array<T>, which Python knows only as a RawArray.
template <class Owner, class T>
auto member_array(Array<T> Owner::* member) {
    return [member](Owner& owner) -> RawArray& { return owner.*member; };
}

inline std::tuple<double, double, double> components(Vec3 v) { return {v.x, v.y, v.z}; }
inline std::array<double, 6> components(const Symmetric<double>& t) {
    return {t.xx, t.xy, t.xz, t.yy, t.yz, t.zz};
}

/// Makes a getter for a vector or a symmetric tensor, which Python knows by its components.
template <class Owner, class T>
auto member_components(T Owner::* member) {
    return [member](const Owner& owner) { return components(owner.*member); };
}

/// A constant of `group_kind`. Kernels use those as plain integers, but Python gets them by name.
enum class GroupKind : std::uint8_t {};

/// A set of kinds as the engine keeps it, with one bit for each.
inline unsigned bits_of(const std::vector<GroupKind>& kinds) {
    unsigned bits = 0;
    for (const GroupKind kind : kinds) bits |= 1U << static_cast<unsigned>(kind);
    return bits;
}

using WithoutGil = py::call_guard<py::gil_scoped_release>;

void bind_state(py::module_& module);
void bind_neighbor(py::module_& module);
void bind_force(py::module_& module);
void bind_integrate(py::module_& module);
void bind_run(py::module_& module);

inline void bind_engine(py::module_& module) {
    for (const auto bind : {bind_state, bind_neighbor, bind_force, bind_integrate, bind_run})
        bind(module);
}

}  // namespace hx::python
