// One simulation: its state, the time step, and the loop that calls the user's operations.
// engine.cpp has the step and the loop, queued_steps.cpp the way to run ahead of a GPU, and
// edits.cpp what changes a simulation between steps.
#pragma once

#include <chrono>
#include <functional>

#include "base/trigger.hpp"
#include "constrain/molecules.hpp"
#include "domain/decomposition.hpp"
#include "integrate/fire.hpp"
#include "measure/thermo.hpp"
#include "neighbor/neighbor_list.hpp"
#include "run/net_force.hpp"
#include "run/overlap.hpp"
#include "run/step_queue.hpp"

namespace hx {

class Neighborhood;

struct Scheduled {
    std::shared_ptr<trigger::Trigger> trigger;
    std::function<void(std::uint64_t)> act;
    bool queueable = false;  // it only launches kernels, which adjust velocities
};

/// What a run does besides stepping.
struct Schedule {
    std::vector<Scheduled> before_step, after_step;
    std::shared_ptr<trigger::Trigger> sort;
    /// The half-step hook, which is called between a step's forces and its closing kick.
    std::function<void(std::uint64_t)> after_forces;
};

class Engine {
  public:
    Engine(std::shared_ptr<const Communicator> ranks, Precision precision, Decomposition::Cuts cuts,
           std::vector<int> rank_of_cell);
    ~Engine();

    State state;
    const Decomposition& domains() const;
    const std::shared_ptr<Autotuner>& overlap_tuner() const { return overlap_.tuner; }

    // Edits.

    /// Call after writing to a source. All that is derived from it follows when it is next needed.
    void changed(Source source) { state.revisions.raise(source); }
    /// Call after giving a force or a constraint new parameters.
    void parameters_changed(Force& force);

    /// Discards the particles, and makes room for this rank's `owned` of a new `total`.
    using BoxParameters = std::array<double, 6>;
    void reset_particles(const BoxParameters& box, std::int64_t total, int owned);
    /// Keeps positions. Throws, changing nothing, if one would be outside.
    void set_box(const BoxParameters& box);
    /// Deforms the group with the box.
    void scale_box(const BoxParameters& box, Group group);
    /// That turns the fixed distances a little, and this makes velocities obey them again. Call it
    /// unless a step follows, whose constraints do so anyway.
    void constrain_velocities_after_scaling();
    /// Changes the box and moves molecules as wholes. Returns how many are free to move.
    std::int64_t scale_molecules(const BoxParameters& box, Mobility mobility);
    /// Moves the cuts between domains along these axes, to even out the ranks' particles.
    void balance(std::array<bool, 3> axes);

    void set_integrator(double dt, std::vector<std::shared_ptr<Method>> methods,
                        std::shared_ptr<Fire> minimizer);
    /// The `acting` forces make up the net force. The `readable` ones may be observed, so ghosts
    /// and lists must serve them too.
    void set_forces(Forces acting, const Forces& readable,
                    std::vector<std::shared_ptr<NeighborList>> lists);
    void set_splitting(const Splitting& splitting);
    void set_constraints(Constraints constraints);
    const Forces& forces() const { return net_force_.forces; }

    /// Whether the next run would start from the net force that is in the particles' array.
    bool has_net_force() const;
    /// Call before a checkpoint that stores that force takes the particles' histories.
    void remember_net_virials() const;
    /// Call after loading a checkpoint's net force into that array.
    void keep_restored_net_force() { net_force_.keep_restored(state); }
    /// Call after trying other parameters and putting the old ones back, if `has_net_force` was
    /// true before. The trial then leaves no trace in the trajectory.
    void reaffirm_net_force();

    // Reading.

    /// Between these two a script has views of the particles' arrays, so nothing renumbers them.
    void begin_loan();
    void end_loan();

    struct Wrapped {
        Array<Vec3> position;
        Array<Int3> image;
    };
    /// Between rebuilds particles stray from the box. This is a copy with them brought back.
    Wrapped wrapped_particles() const;

    /// Gives the half kick that the last step owes, so that velocities are those of its end.
    void settle();
    /// Places followers and makes velocities obey the constraints, unless that is done.
    void obey_constraints();
    /// Makes ghosts and neighbour lists current.
    void update_neighbors();
    const Observation& observe(const Forces& forces, Observed wanted);

    // Running.

    /// May be replaced by an operation while a run is under way.
    std::shared_ptr<const Schedule> schedule = std::make_shared<Schedule>();

    /// `poll` is called several times a second. Returns the gravest `stop` of any rank.
    Stop run(std::uint64_t steps, bool write_at_start, const std::function<void()>& poll);

    /// Once this is set on any rank, all end the run at the same step.
    Stop stop = Stop::none;

    std::uint64_t initial_step = 0, final_step = 0;
    double walltime() const;

  private:
    using Clock = std::chrono::steady_clock;

    /// Which positions are corrected: those of virtual sites and the parts of rigid bodies, or
    /// also those that have fixed distances.
    enum class Placing : std::uint8_t { followers, everything };
    /// When a substep's forces are computed: after its collective, or during it (see Overlap).
    enum class ForcesDue : std::uint8_t { after_collective, early };

    Stop step();
    Stop substep(int next_substep);
    /// The second half of a substep, once it is known how far particles have `moved`.
    void arrive(const Outcome& outcome, double moved, int next_substep, ForcesDue due);
    void follow_and_compute_forces(double moved, int next_substep);
    ForcesDue time_forces();
    [[noreturn]] void abandon_step(const Outcome& outcome, ForcesDue due);
    void finish_step();
    Pass closing_pass() const;
    Pass opening_pass() const;
    void update_forces();
    void check_for_faults();
    void perform(std::vector<Scheduled> Schedule::* operations);

    bool may_queue() const;
    /// How many steps from this one on need nothing of the host, as far as it can foresee.
    std::uint64_t steps_to_queue() const;
    /// Makes at least one of them, and stops after any that needs the host after all.
    void queue_steps(std::uint64_t count);
    void resume(Pause pause);

    void remember_constraints();
    void constrain_positions(double dt, Placing placing);
    void constrain_velocities();
    /// Puts particles that a script has given us onto the constraints.
    void constrain_start(Placing placing);

    std::unique_ptr<Neighborhood> neighborhood_;
    Integrator integrator_;
    std::shared_ptr<Fire> minimizer_;
    NetForce net_force_;
    Observation observation_;
    Overlap overlap_;
    StepQueue queue_;
    /// Whether nothing has changed since the last step, but what steps and queued operations do.
    DerivedFrom steady_{
        Sources::all().except(Source::closing_kicks | Source::velocity_adjustments)};
    Clock::time_point started_, last_step_ended_;
    /// Whether the methods turned particles when they were last set. They are changed in place.
    bool methods_turned_ = false;
    bool needed_shares_ = false;  // whether the last methods read each particle's energy or virial

    Constraints constraints_;
    /// A new box counts because it stretches the molecules that straddle a face.
    static constexpr Sources constraint_sources = particle_edits | Source::implied_pairs |
                                                  Source::velocities | Source::box |
                                                  Source::constraints;
    /// Followers are placed before anything is read. Fixed distances are left as the script gave
    /// them until the first step.
    DerivedFrom followers_placed_{constraint_sources}, on_constraints_{constraint_sources};
};

}  // namespace hx
