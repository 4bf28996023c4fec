// AMOEBA's permanent multipoles and induced dipoles (Ren and Ponder, J. Phys. Chem. B 107, 5933).
#pragma once

#include "force/amoeba/groups.hpp"
#include "force/amoeba/poles.hpp"
#include "force/ewald/mesh.hpp"
#include "force/manybody/many_body_force.hpp"

namespace hx {
namespace amoeba {

struct Atom {
    Pole<double> pole;
    double polarizability, thole, sharpness;  // the last is the inverse cube of the damping length
};

/// A special pair's scale factors: m for its permanent energy, and p and d for the fields that
/// induce the two sets of dipoles.
struct Scales {
    double m, p, d;
};

/// The results for one particle besides its force: its dipoles, and two parts of its energy.
struct Findings {
    Vec3 induced, permanent;
    double polarization_energy, mesh_energy;
};

/// A dipole mu at `partner` gives the field b2 (mu . R) R - b1 mu. R is from there.
struct SpecialCoupling {
    Vec3 R;
    double b1, b2;
    int partner;
};

/// The arrays of one evaluation, by particle unless they say otherwise.
struct Workspace {
    Array<Atom> atoms;
    Array<Induced<double>> field, dipoles, residual, direction, product, induced;
    Array<Load<double>> loads;
    Array<Vec3> torques;
    Array<int> depth;
    Array<SpecialCoupling> special_coupling;              // for each end of a special pair
    Array<std::byte> slot_poles, slot_dipoles, coupling;  // the last by entry
    Mesh<float> coarse;
    Mesh<double> fine;
};

}  // namespace amoeba

/// The list must exclude the special pairs, which a separate pass sums in double precision.
class Multipoles final : public ManyBodyForce {
  public:
    using ManyBodyForce::ManyBodyForce;

    /// `atoms` has an Atom for each type of particle, `frames` a Frame::Kind for each type of
    /// compound, and `scales` a Scales for each type of special pair. A mesh of order 0 means that
    /// there is no reciprocal part.
    void configure(std::span<const double> atoms, std::span<const int> frames,
                   std::span<const double> scales, const MeshSettings& mesh);
    void compute(const State& state, const ForceOutput& out) override;
    bool repeatable() const override { return false; }
    GhostNeeds needs() const override { return amoeba::needed_groups; }

    double r_on = infinity;  // where a taper begins
    bool mutual = true;      // whether induced dipoles polarise each other
    double tolerance = 0;    // of the root mean square dipole
    int most_iterations = 0, iterations = 0;
    double cache_limit = 0;  // the fraction of device memory that cached couplings may take
    std::string history;     // the name under which particles keep their last dipoles
    Array<amoeba::Findings> findings;

    template <class Real>
    void evaluate(const State& state, Mesh<Real>& mesh, const ForceOutput& out);

  private:
    Array<double> atoms_, scales_;
    Array<int> frames_;
    MeshSettings mesh_;
    double damped_range_ = 0;  // between two atoms of a typical type
    amoeba::Workspace space_;
};

}  // namespace hx
