#include <unistd.h>

#include <atomic>
#include <csignal>

#include "base/errors.hpp"
#include "bindings.hpp"
#include "force/pair/recipe.hpp"
#include "run/box_trigger.hpp"
#include "run/engine.hpp"

namespace hx::python {
namespace {

/// Holds Ctrl-C back until the end of a step, so that it cannot land inside a writer, halfway
/// through a frame or a collective. A second Ctrl-C before then goes straight to Python.
class DeferredInterrupt {
  public:
    DeferredInterrupt() {
        // Python runs signal handlers on its main thread only, and one guard is enough.
        if (gettid() != getpid() || installed) return;
        sigaction(SIGINT, nullptr, &previous);
        if (previous.sa_handler == SIG_IGN || previous.sa_handler == SIG_DFL) return;
        struct sigaction mine = previous;
        mine.sa_handler = [](int) {
            if (pending.exchange(true)) {
                pending = false;
                PyErr_SetInterrupt();
            }
        };
        mine.sa_flags = (mine.sa_flags | SA_RESTART) & ~SA_SIGINFO;
        handler = mine.sa_handler;
        sigaction(SIGINT, &mine, nullptr);
        active_ = installed = true;
    }
    DeferredInterrupt(const DeferredInterrupt&) = delete;
    DeferredInterrupt& operator=(const DeferredInterrupt&) = delete;

    ~DeferredInterrupt() {
        if (!active_) return;
        struct sigaction current{};
        sigaction(SIGINT, &previous, &current);
        if (current.sa_handler != handler) sigaction(SIGINT, &current, nullptr);  // the user's own
        installed = false;
        deliver();
    }

    static void deliver() {
        if (pending.exchange(false)) PyErr_SetInterrupt();
    }

  private:
    static inline std::atomic<bool> pending = false;
    static inline bool installed = false;
    static inline struct sigaction previous{};
    static inline void (*handler)(int) = nullptr;
    bool active_ = false;
};

/// For Engine::stop. A script that ends a run on purpose sets 1.
constexpr int interrupted = 2;

void run(Engine& engine, std::uint64_t steps, bool write_at_start,
         const py::function& show_progress) {
    const DeferredInterrupt interrupts;
    std::exception_ptr interruption;
    const auto poll = [&] {
        const py::gil_scoped_acquire gil;
        try {
            DeferredInterrupt::deliver();
            if (PyErr_CheckSignals() != 0) throw py::error_already_set();
            show_progress();
        } catch (const py::error_already_set&) {
            interruption = std::current_exception();
            engine.stop = interrupted;
        }
    };
    int stop = 0;
    {
        const py::gil_scoped_release released;
        stop = engine.run(steps, write_at_start, poll);
    }
    if (interruption) std::rethrow_exception(interruption);
    if (stop == interrupted) {
        py::set_error(PyExc_KeyboardInterrupt, "Another rank was interrupted.");
        throw py::error_already_set();
    }
}

using Operations = std::vector<std::pair<std::shared_ptr<trigger::Trigger>, py::object>>;

std::vector<Scheduled> scheduled(const Operations& operations) {
    std::vector<Scheduled> all;
    for (const auto& [trigger, act] : operations) {
        all.push_back({trigger, as_action(act)});
    }
    return all;
}

void bind_measure(py::module_& m) {
    m.def("sum_rotation", &sum_rotation);
    m.def("count_common", &count_common);
    m.def("sum_kinetic", [](const State& state, Group group) {
        const auto [k, p] = sum_kinetic(state, group);
        return std::array{k.xx, k.xy, k.xz, k.yy, k.yz, k.zz, p.x, p.y, p.z};
    });
    m.def("sum_heat_current", [](const State& state, Group group, const Observation& observed) {
        const auto [a, b, kinetic] = sum_heat_current(state, group, observed);
        return std::array{a.x, a.y, a.z, b.x, b.y, b.z, kinetic};
    });
    m.def("sum_potential", [](const State& state, Group group, const Observation& observed) {
        const auto [energy, w] = sum_potential(state, group, observed);
        return std::array{energy, w.xx, w.xy, w.xz, w.yy, w.yz, w.zz};
    });
}

}  // namespace

void bind_run(py::module_& m) {
    py::register_local_exception_translator([](std::exception_ptr error) {
        try {
            std::rethrow_exception(std::move(error));
        } catch (const OutOfMemory& e) {
            py::set_error(PyExc_MemoryError, e.what());
        } catch (const SingularParameters& e) {
            py::set_error(PyExc_ZeroDivisionError, e.what());
        }
    });
    bind_measure(m);

    constexpr auto inside = py::return_value_policy::reference_internal;
    engine_class<Engine>(m, "Engine")
        .def(py::init<std::shared_ptr<Communicator>, Precision, Decomposition::Cuts,
                      std::vector<int>>())
        .def_readwrite("stop", &Engine::stop)
        .def_readonly("overlap", &Engine::overlap)
        .def("balance", &Engine::balance)
        .def_readwrite("keeps_net_force", &Engine::keeps_net_force)
        .def_property_readonly("has_net_force", &Engine::has_net_force)
        .def("start_profile", [](Engine& e) { e.state.profile.start(*e.state.ranks); })
        .def("stop_profile",
             [](Engine& e) {
                 e.state.profile.stop();
                 return e.state.profile.seconds;
             })
        .def_property_readonly(
            "state", [](Engine& e) -> State& { return e.state; }, inside)
        .def_property_readonly("domains", &Engine::domains, inside)
        .def_readonly("initial_step", &Engine::initial_step)
        .def_readonly("final_step", &Engine::final_step)
        .def_property_readonly("walltime", &Engine::walltime)
        .def("reset_particles", &Engine::reset_particles)
        .def("particles_changed", &Engine::particles_changed)
        .def("hold_order", &Engine::hold_order)
        .def("wrap",
             [](Engine& e) {
                 wrap_into_box(e.state.box, e.state.particles.position.span(),
                               e.state.particles.image.span());
             })
        .def_property_readonly("forces", &Engine::forces)
        .def("set_box", &Engine::set_box)
        .def("scale_box", &Engine::scale_box)
        .def("particles_moved", &Engine::particles_moved)
        .def("wrapped",
             [](const Engine& engine, std::string_view name) -> RawArray {
                 Engine::Wrapped copy = engine.wrapped_particles();
                 if (name == "position") return std::move(copy.position);
                 return std::move(copy.image);
             })
        .def("set_integrator", &Engine::set_integrator)
        .def("set_forces", &Engine::set_forces)
        .def("set_splitting",
             [](Engine& e, int substeps, decltype(Splitting::inner) inner) {
                 e.set_splitting({substeps, std::move(inner)});
             })
        .def("set_constraints", &Engine::set_constraints)
        .def("scale_molecules",
             [](Engine& e, const Engine::BoxParameters& box, Group movers, Group followers) {
                 return e.scale_molecules(box, {movers, followers});
             })
        .def("box_outgrown",
             [](const Engine& e, BoxOutgrown::Lengths shortest,
                BoxOutgrown::Lengths longest) -> std::shared_ptr<trigger::Trigger> {
                 return std::make_shared<BoxOutgrown>(e.state, shortest, longest);
             })
        .def("constraints_changed", &Engine::constraints_changed)
        .def("obey_constraints", &Engine::obey_constraints)
        .def("velocities_adjusted", &Engine::velocities_adjusted)
        .def("velocities_changed", &Engine::velocities_changed)
        .def("forces_changed", &Engine::forces_changed)
        .def("settle", &Engine::settle)
        .def("update_neighbors", &Engine::update_neighbors, WithoutGil())
        .def("observe", &Engine::observe, inside, WithoutGil())
        .def("set_schedule",
             [](Engine& engine, const Operations& before_step, const Operations& after_step,
                std::shared_ptr<trigger::Trigger> sort, const py::object& after_forces) {
                 engine.schedule = std::make_shared<Schedule>(
                     Schedule{scheduled(before_step), scheduled(after_step), std::move(sort),
                              as_action(after_forces)});
             })
        .def("run", &run)
        .def("end_run", [](Engine& engine) {
            engine.schedule = std::make_shared<Schedule>();
            engine.stop = 0;
        });
}

}  // namespace hx::python
