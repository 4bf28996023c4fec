// What the binding files share. They hold no back-end code, so one build of them serves every
// engine module.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <functional>
#include <span>

#include "base/array.hpp"

namespace hx::python {

namespace py = pybind11;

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

/// A Python function of the time step, which can be called, copied and dropped without the GIL.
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

/// Empty for None.
inline std::function<void(std::uint64_t)> as_action(const py::object& function) {
    if (function.is_none()) return {};
    return [callback = Callback(function)](std::uint64_t step) { callback.call(step); };
}

/// Binds an array that is a member.
template <class Owner, class T>
auto member_array(Array<T> Owner::* member) {
    return [member](Owner& owner) -> RawArray& { return owner.*member; };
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
