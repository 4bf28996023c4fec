#include <unistd.h>

#include <atomic>
#include <csignal>

#include "base/errors.hpp"
#include "bindings.hpp"
#include "force/pair/recipe.hpp"
#include "integrate/adjustments.hpp"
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
        // A handler that the script installed during the run stays.
        if (current.sa_handler != handler) sigaction(SIGINT, &current, nullptr);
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

void run(Engine& engine, std::uint64_t steps, bool write_at_start,
         const py::typing::Callable<py::object()>& show_progress) {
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
            engine.stop = Stop::interrupted;
        }
    };
    Stop stop = Stop::none;
    {
        const py::gil_scoped_release released;
        stop = engine.run(steps, write_at_start, poll);
    }
    if (interruption) std::rethrow_exception(interruption);
    if (stop == Stop::interrupted) {
        py::set_error(PyExc_KeyboardInterrupt, "Another rank was interrupted.");
        throw py::error_already_set();
    }
}

/// An operation's work that the step loop can do without calling Python, and may queue.
struct EngineAction {
    std::function<void(std::uint64_t)> act;
};

using Operations =
    std::vector<std::pair<std::shared_ptr<trigger::Trigger>, std::variant<EngineAction, Action>>>;

std::vector<Scheduled> scheduled(const Operations& operations) {
    std::vector<Scheduled> all;
    for (const auto& [trigger, act] : operations) {
        const auto* direct = std::get_if<EngineAction>(&act);
        all.push_back({trigger, direct != nullptr ? direct->act : as_action(std::get<Action>(act)),
                       direct != nullptr});
    }
    return all;
}

void bind_measure(py::module_& m) {
    engine_enum<Observed>(m, "Observed")
        .value("energies", Observed::energies)
        .value("forces_and_torques", Observed::forces_and_torques)
        .value("heat_flux", Observed::heat_flux);
    engine_class<KineticSums>(m, "KineticSums")
        .def_property_readonly("tensor", member_components(&KineticSums::tensor))
        .def_property_readonly("momentum", member_components(&KineticSums::momentum));
    m.def("sum_kinetic", &sum_kinetic, "state"_a, "group"_a);
    engine_class<RotationSums>(m, "RotationSums")
        .def(py::init<>())
        .def_readonly("degrees_of_freedom", &RotationSums::degrees_of_freedom)
        .def_readonly("kinetic_energy", &RotationSums::kinetic_energy);
    m.def("sum_rotation", &sum_rotation, "state"_a, "first"_a, "second"_a);
    engine_class<PotentialSums>(m, "PotentialSums")
        .def_readonly("energy", &PotentialSums::energy)
        .def_property_readonly("virial", member_components(&PotentialSums::virial));
    m.def("sum_potential", &sum_potential, "state"_a, "group"_a, "observed"_a);
    engine_class<HeatCurrent>(m, "HeatCurrent")
        .def_property_readonly("potential", member_components(&HeatCurrent::potential))
        .def_property_readonly("convective", member_components(&HeatCurrent::convective))
        .def_readonly("kinetic_energy", &HeatCurrent::kinetic_energy);
    m.def("sum_heat_current", &sum_heat_current, "state"_a, "group"_a, "observed"_a);
    m.def("count_common", &count_common, "state"_a, "first"_a, "second"_a);
}

/// The seconds that each phase took, by the name under which a profile reports it.
py::typing::Dict<py::str, py::float_> stop_profile(Engine& engine) {
    Profile& profile = engine.state.profile;
    profile.stop();
    const auto of = [&](Phase phase) { return profile.seconds[static_cast<std::size_t>(phase)]; };
    return py::dict("forces"_a = of(Phase::forces), "list_builds"_a = of(Phase::list_builds),
                    "integration"_a = of(Phase::integration), "migration"_a = of(Phase::migration),
                    "ghost_exchange"_a = of(Phase::ghost_exchange),
                    "ghost_update"_a = of(Phase::ghost_update),
                    "collectives"_a = of(Phase::collectives), "other"_a = of(Phase::other));
}

/// Only the sources that Python writes itself. The engine raises the others.
void bind_sources(py::module_& m) {
    engine_enum<Source>(m, "Source")
        .value("positions", Source::positions)
        .value("properties", Source::properties)
        .value("velocities", Source::velocities)
        .value("velocity_adjustments", Source::velocity_adjustments)
        .value("topology", Source::topology)
        .value("implied_pairs", Source::implied_pairs)
        .value("constraints", Source::constraints)
        .value("scripts", Source::scripts);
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
    bind_sources(m);

    constexpr auto inside = py::return_value_policy::reference_internal;
    engine_class<EngineAction>(m, "EngineAction");
    engine_class<Engine>(m, "Engine")
        .def(py::init<std::shared_ptr<Communicator>, Precision, Decomposition::Cuts,
                      std::vector<int>>(),
             "ranks"_a, "precision"_a, "cuts"_a, "rank_of_cell"_a)
        .def("request_stop", [](Engine& e) { e.stop = std::max(e.stop, Stop::requested); })
        .def_property_readonly("overlap", &Engine::overlap_tuner)
        .def("balance", &Engine::balance, "axes"_a)
        .def("remember_net_virials", &Engine::remember_net_virials)
        .def("keep_restored_net_force", &Engine::keep_restored_net_force)
        .def("reaffirm_net_force", &Engine::reaffirm_net_force)
        .def_property_readonly("has_net_force", &Engine::has_net_force)
        .def("start_profile", [](Engine& e) { e.state.profile.start(*e.state.ranks); })
        .def("stop_profile", &stop_profile)
        .def_property_readonly(
            "state", [](Engine& e) -> State& { return e.state; }, inside)
        .def_property_readonly("domains", &Engine::domains, inside)
        .def_readonly("initial_step", &Engine::initial_step)
        .def_readonly("final_step", &Engine::final_step)
        .def_property_readonly("walltime", &Engine::walltime)
        .def("reset_particles", &Engine::reset_particles, "box"_a, "total"_a, "owned"_a)
        .def("changed", &Engine::changed, "source"_a)
        .def("parameters_changed", &Engine::parameters_changed, "force"_a)
        .def("begin_loan", &Engine::begin_loan)
        .def("end_loan", &Engine::end_loan)
        .def("wrap",
             [](Engine& e) {
                 wrap_into_box(e.state.box, e.state.particles.position.span(),
                               e.state.particles.image.span());
             })
        .def_property_readonly("forces", &Engine::forces)
        .def("set_box", &Engine::set_box, "box"_a)
        .def("scale_box", &Engine::scale_box, "box"_a, "group"_a)
        .def("constrain_velocities_after_scaling", &Engine::constrain_velocities_after_scaling)
        .def(
            "wrapped",
            [](const Engine& engine, std::string_view name) -> RawArray {
                Engine::Wrapped copy = engine.wrapped_particles();
                if (name == "position") return std::move(copy.position);
                return std::move(copy.image);
            },
            "name"_a)
        .def(
            "set_integrator",
            [](Engine& e, double dt, std::vector<std::shared_ptr<Method>> methods,
               const std::optional<std::shared_ptr<Fire>>& minimizer) {
                e.set_integrator(dt, std::move(methods), minimizer.value_or(nullptr));
            },
            "dt"_a, "methods"_a, "minimizer"_a)
        .def("set_forces", &Engine::set_forces, "acting"_a, "readable"_a, "lists"_a)
        .def(
            "set_splitting",
            [](Engine& e, int substeps, decltype(Splitting::inner) inner) {
                e.set_splitting({substeps, std::move(inner)});
            },
            "substeps"_a, "periods"_a)
        .def("set_constraints", &Engine::set_constraints, "constraints"_a)
        .def(
            "scale_molecules",
            [](Engine& e, const Engine::BoxParameters& box, Group movers, Group followers) {
                return e.scale_molecules(box, {movers, followers});
            },
            "box"_a, "movers"_a, "followers"_a)
        .def(
            "box_outgrown",
            [](const Engine& e, BoxOutgrown::Lengths shortest,
               BoxOutgrown::Lengths longest) -> std::shared_ptr<trigger::Trigger> {
                return std::make_shared<BoxOutgrown>(e.state, shortest, longest);
            },
            "shortest"_a, "longest"_a)
        .def("obey_constraints", &Engine::obey_constraints)
        .def("settle", &Engine::settle)
        .def("update_neighbors", &Engine::update_neighbors, WithoutGil())
        .def("observe", &Engine::observe, "forces"_a, "wanted"_a, inside, WithoutGil())
        .def(
            "momentum_removal",
            [](Engine& engine, Group group) {
                return EngineAction{
                    [&engine, group](std::uint64_t) { remove_momentum(engine.state, group); }};
            },
            "group"_a)
        .def(
            "set_schedule",
            [](Engine& engine, const Operations& before_step, const Operations& after_step,
               std::shared_ptr<trigger::Trigger> sort, const std::optional<Action>& after_forces) {
                engine.schedule = std::make_shared<Schedule>(
                    Schedule{scheduled(before_step), scheduled(after_step), std::move(sort),
                             after_forces ? as_action(*after_forces) : nullptr});
            },
            "before_step"_a, "after_step"_a, "sort"_a, "after_forces"_a)
        .def("run", &run, "steps"_a, "write_at_start"_a, "show_progress"_a)
        .def("end_run", [](Engine& engine) {
            engine.schedule = std::make_shared<Schedule>();
            engine.stop = Stop::none;
        });
}

}  // namespace hx::python
