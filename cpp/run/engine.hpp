// One simulation: its state, the time step, and the loop that calls the user's operations.
#pragma once

#include <chrono>
#include <functional>

#include "base/trigger.hpp"
#include "constrain/molecules.hpp"
#include "domain/decomposition.hpp"
#include "force/splitting.hpp"
#include "integrate/fire.hpp"
#include "integrate/integrator.hpp"
#include "measure/thermo.hpp"
#include "neighbor/neighbor_list.hpp"

namespace hx {

class Neighborhood;

struct Scheduled {
    std::shared_ptr<trigger::Trigger> trigger;
    std::function<void(std::uint64_t)> act;
};

/// What a run does besides stepping.
struct Schedule {
    std::vector<Scheduled> before_step, after_step;
    std::shared_ptr<trigger::Trigger> sort;
    std::function<void(std::uint64_t)> after_forces;  // and before the step's second half kick
};

class Engine {
  public:
    Engine(std::shared_ptr<const Communicator> ranks, Precision precision, Decomposition::Cuts cuts,
           std::vector<int> rank_of_cell);
    ~Engine();

    State state;
    const Decomposition& domains() const;
    void balance(std::array<bool, 3> axes);

    /// Chooses whether forces are computed during the step's collective, on the chance that no
    /// rebuild is due. It changes no result.
    const std::shared_ptr<Autotuner> overlap =
        std::make_shared<Autotuner>(std::vector<Autotuner::Parameters>{{0}, {1}});

    /// Discards the particles, and makes room for this rank's `owned` of a new `total`.
    using BoxParameters = std::array<double, 6>;
    void reset_particles(const BoxParameters& box, std::int64_t total, int owned);
    /// Call after writing to particle arrays.
    void particles_changed();
    /// Call after shifting them between the forces and the next step, which keeps the old forces.
    void particles_moved();
    void hold_order(bool held);
    /// Keeps positions. Throws, changing nothing, if one would be outside.
    void set_box(const BoxParameters& box);
    /// Deforms the group with the box.
    void scale_box(const BoxParameters& box, Group group);

    /// Moves molecules as wholes, and counts those that are free to move.
    std::int64_t scale_molecules(const BoxParameters& box, Mobility mobility);

    struct Wrapped {
        Array<Vec3> position;
        Array<Int3> image;
    };
    /// Between rebuilds particles stray from the box. This is a copy with them brought back.
    Wrapped wrapped_particles() const;

    void set_integrator(double dt, std::vector<std::shared_ptr<Method>> methods,
                        std::shared_ptr<Fire> minimizer);
    /// `others` are only read.
    void set_forces(Forces forces, const Forces& others,
                    std::vector<std::shared_ptr<NeighborList>> lists);
    void set_splitting(const Splitting& splitting);
    void set_constraints(Constraints constraints);
    /// Call after changing a constraint's parameters.
    void constraints_changed() { on_constraints_ = sites_placed_ = false; }
    /// Call after giving particles new velocities, which constraints and friction must follow.
    void velocities_changed();
    /// Call after an updater has adjusted velocities. The step goes on with the forces that it has.
    void velocities_adjusted();
    /// Places followers and makes velocities obey the constraints, unless that is done.
    void obey_constraints();
    const Forces& forces() const { return forces_; }
    /// Call after changing a force's parameters.
    void forces_changed();

    /// The next step starts from the net force that is in the array, as a checkpoint left it.
    bool keeps_net_force = false;
    /// Whether the next step would start from that force anyway.
    bool has_net_force() const { return (forces_valid_ && !moved_) || keeps_net_force; }

    /// Makes velocities those of the current step.
    void settle();
    /// Makes ghosts and neighbour lists current.
    void update_neighbors();
    /// Makes the net force current.
    void update_forces();
    const Observation& observe(const Forces& forces, unsigned extras);

    /// May be replaced by an operation while a run is under way.
    std::shared_ptr<const Schedule> schedule = std::make_shared<Schedule>();

    /// `poll` is called several times a second. Returns the highest `stop` of any rank, or 0.
    int run(std::uint64_t steps, bool write_at_start, const std::function<void()>& poll);

    /// Once this is set on any rank, all end the run at the same step.
    int stop = 0;

    std::uint64_t initial_step = 0, final_step = 0;
    double walltime() const;

  private:
    using Clock = std::chrono::steady_clock;

    int step();
    int substep(int next_substep);
    /// Without `all`, only sites that follow other particles are put in place.
    void constrain_positions(double dt, bool all);
    void constrain_velocities();
    void constrain_start(bool all);
    bool may_overlap() const;
    void finish_step();
    Pass pass(bool opens) const;
    void note_rebuild();
    void raise_any_fault();
    void perform(std::vector<Scheduled> Schedule::* operations);

    std::unique_ptr<Neighborhood> neighborhood_;
    Integrator integrator_;
    Forces forces_;
    Splitting splitting_;
    Constraints constraints_;
    bool on_constraints_ = false;  // whether a step has put the particles on them
    bool sites_placed_ = false, turning_ = false;
    Array<Vec3> unkept_;  // a force from which only the constraints' virial is wanted
    Observation observation_;
    std::shared_ptr<Fire> minimizer_;
    Array<double> energy_;  // of the net force, for a barostat or a minimiser
    Array<Virial> virial_;
    bool forces_valid_ = false;  // the net force suits these particles and these parameters
    bool moved_ = false;         // since the net force was computed
    bool mid_step_ = false;
    double displacement_ = 0, stride_ = 0;  // from the anchors, and its growth in the last step
    bool timed_ = false;                    // whether the last step was a trial for `overlap`
    double step_seconds_ = 0;
    Clock::time_point started_, last_step_ended_;
};

}  // namespace hx
