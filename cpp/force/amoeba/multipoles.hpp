// AMOEBA's permanent multipoles and induced dipoles (Ren and Ponder, J. Phys. Chem. B 107, 5933).
#pragma once

#include "force/amoeba/groups.hpp"
#include "force/amoeba/poles.hpp"
#include "force/ewald/mesh.hpp"
#include "force/manybody/many_body_force.hpp"

namespace hx {
namespace amoeba {

template <class T>
struct Atom {
    Pole<T> pole;
    T polarizability, thole, sharpness;  // the last is the inverse cube of the damping length
};

/// A special pair's scale factors: m for its permanent energy, and p and d for the fields that
/// induce the two sets of dipoles.
template <class T>
struct Scales {
    T m, p, d;
};

/// The results for one particle besides its force: its dipoles, and two parts of its energy.
struct Findings {
    Vec3 induced, permanent;
    double polarization_energy, mesh_energy;
};

/// A dipole mu at `partner` gives the field b2 (mu . R) R - b1 mu. R is from there.
template <class Real>
struct alignas(8) SpecialCoupling {
    Vector3<Real> R;
    Real b1, b2;
    int partner;
};

/// Where the dipole solver stands. Its kernels keep this on the device. Pairs of numbers are for
/// the dipoles d and p.
template <class Real>
struct Progress {
    int ended, iterations;
    double error;
    double size[2];  // the residual times the preconditioned one
    Real memory[2];  // the share of the last direction in the next
    Real step[2];    // along that
};

/// The arrays of one evaluation, by particle unless they say otherwise.
template <class Real>
struct Workspace {
    Array<Atom<Real>> atoms;
    Array<Induced<Real>> field, dipoles, residual, direction, last_direction, product, induced;
    Array<Load<Real>> loads;
    Array<Vector3<Real>> torques;
    Array<int> depth;
    Array<SpecialCoupling<Real>> special_coupling;  // for each end of a special pair
    Array<Quad<Real>> slot_poles, slot_dipoles;
    Array<Real> slot_ends;
    Array<Real> coupling;  // by entry
    Array<Progress<Real>> progress;
    std::shared_ptr<void> mailbox = backend::allocate_mailbox(sizeof(Progress<Real>));
    Mesh<Real> mesh;

    /// The host's copy of the progress.
    Progress<Real>* told() const { return static_cast<Progress<Real>*>(mailbox.get()); }
};

}  // namespace amoeba

/// The list must exclude the special pairs, which a separate pass sums.
class Multipoles final : public ManyBodyForce {
  public:
    using ManyBodyForce::ManyBodyForce;

    /// `atoms` has an Atom for each type of particle, `frames` a FrameKind for each type of
    /// compound, and `scales` a Scales for each type of special pair. A mesh of order 0 means that
    /// there is no reciprocal part.
    void configure(std::span<const double> atoms, std::span<const int> frames,
                   std::span<const double> scales, const MeshSettings& mesh);
    void compute(const State& state, const ForceOutput& out) override;
    bool repeatable() const override { return false; }
    bool queueable() const override { return true; }
    GhostNeeds needs() const override { return amoeba::needed_groups; }

    double r_on = infinity;  // where a taper begins
    bool mutual = true;      // whether induced dipoles polarise each other
    double tolerance = 0;    // of the root mean square dipole
    int most_iterations = 0, iterations = 0;
    double cache_limit = 0;  // the fraction of device memory that cached couplings may take
    std::string history;     // the name under which particles keep their last dipoles
    Array<amoeba::Findings> findings;

    template <class Real>
    void evaluate(const State& state, amoeba::Workspace<Real>& space, const ForceOutput& out);

  private:
    RealTable atoms_, scales_;
    Array<int> frames_;
    MeshSettings mesh_;
    double damped_range_ = 0;  // between two atoms of a typical type
    int expected_iterations_ = 0;
    amoeba::Workspace<float> floats_;
    amoeba::Workspace<double> doubles_;
};

}  // namespace hx
