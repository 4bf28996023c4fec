// The reciprocal part of smooth particle-mesh Ewald (Essmann et al., J. Chem. Phys. 103, 8577),
// for any multipoles. A rank spreads onto a brick around its own particles. Bricks are folded
// into periodic slabs, which are transformed, and the potential comes back the same way. A lone
// rank's brick is the whole mesh, and is transformed as it is.
#pragma once

#include "base/fft.hpp"
#include "neighbor/neighbor_list.hpp"

namespace hx {

struct MeshSettings {
    Int3 size{};
    int order = 0;
    double kappa = 0, alpha = 0;  // Ewald's splitting parameter, and the inverse screening length
    double magnitude = 1;         // of the largest charge
    /// AMOEBA's usual variant, with the origin at the box's corner and least-squares weights.
    bool optimized = false;
};

/// The block of mesh points that a rank's particles spread onto. Along an axis that they fill it is
/// one period long, and stencils wrap around in it. Each line along z has `backend::line_overhang`
/// more points, which stand for its first.
struct Brick {
    Int3 low, size;

    HX_INLINE int plane() const { return size.y * size.z; }
    HX_INLINE std::size_t points() const { return static_cast<std::size_t>(size.x) * plane(); }
};

/// The lowest corner of a particle's stencil in the brick, and the particle's place in that cell.
template <class Real>
struct Footing {
    int corner[3];
    Real within[3];
};

/// What a mesh takes from the box. It is on the device, since a barostat may move the box there.
template <class Real>
struct MeshGeometry {
    Vec3 exact_axis[3];     // the gradients of the mesh coordinates
    Vector3<Real> axis[3];  // the same, rounded
    Vector3<Real> wave[3];  // the shortest wave vectors
    Real volume;
    bool tilted;  // if not, the sign of a wave vector's component does not change its length
};

/// What the kernels of stencil.hpp need.
template <class Real>
struct MeshView {
    Brick brick;
    int order;
    int sets;  // of sources, each with a brick of its own
    const MeshGeometry<Real>* geometry;
    const Real* splines;  // by derivative, power and point
    Span<const Footing<Real>> footing;
    void* density;
    const Real* potential;
    const Sums<6>* virial;  // if `solve` was asked for it
    Real inverse_unit;

    HX_DEVICE Virial virial_times(double share) const {
        const double* w = virial->value;
        return share * Virial{w[0], w[1], w[2], w[3], w[4], w[5]};
    }
};

/// After `locate`, each solution is `clear`, `spread` (stencil.hpp), `send`, `solve` and
/// `interpolate`. The ranks that hold slabs of the mesh and transform them are called solvers.
template <class Real>
class Mesh {
  public:
    static constexpr int most_order = 7, derivatives = 4, most_sets = 2;

    void configure(const MeshSettings& settings);

    /// Finds the footings of the owned particles, in a brick that is large enough for them until
    /// the list is next rebuilt.
    void locate(const State& state, const NeighborList& list);
    /// Returns zeroed bricks for as many sets of sources.
    MeshView<Real> clear(int sets = 1);
    /// Starts sending the first brick to the solvers, without waiting.
    void send(const State& state) { send_brick(state, 0); }
    /// Fills the view's potentials. If asked, it finds the virial of the whole system for the first
    /// set, with sources that keep their mesh coordinates under a strain.
    void solve(const State& state, bool with_virial);

    // Public because nvcc allows no kernels in private functions.
    void plan(const State& state, double margin);
    void weigh(const State& state);
    void convolve(Span<Real> waves, bool with_virial);
    void transpose(const State& state, bool forward);

  private:
    /// Consecutive planes of a brick that belong to one slab, and travel as one message.
    struct Run {
        int rank;  // at the other end
        Brick brick;
        int first, count, in_slab;
        std::size_t offset;  // in the buffer, on the slab's side
    };
    struct Extent {
        int first = 0, count = 0;
    };
    /// Returns a solver's part of `length` planes or lines, which is empty if `solver` is negative.
    Extent share(int solver, int length) const;
    void make_transforms(const State& state);
    std::shared_ptr<void> post_runs(const State& state, bool to_slabs);
    void send_brick(const State& state, int set);
    void solve_alone(bool with_virial);
    void solve_in_slabs(const State& state, int set, bool with_virial);

    MeshSettings settings_;
    std::uint64_t generation_ = 0;
    int solvers_ = 0, first_solver_ = 0;
    Extent planes_, lines_;  // this rank's along x before the transposition, and along y after
    Brick brick_{};
    Int3 last_corner_{};  // of a stencil in the brick
    int sets_ = 1;
    Array<Footing<Real>> footing_;
    std::vector<Run> outgoing_, incoming_;
    std::size_t incoming_points_ = 0;
    Triangular weighed_{};  // the box for which `geometry_` and `influence_` were computed
    Array<Real> splines_, potential_, slab_, waves_, columns_, influence_, moduli_;
    Array<MeshGeometry<Real>> geometry_;
    Array<Sums<6>> virial_;
    Array<std::byte> density_;
    std::size_t zeroed_ = 0;  // the bytes of that which the last solution has left cleared
    std::unique_ptr<backend::Fft> across_[most_sets], along_;  // the first by sets, less one
    std::unique_ptr<backend::TransferBuffers> buffers_ = backend::make_transfer_buffers();
    std::shared_ptr<void> under_way_;  // the posted messages; resetting it waits for them
};

}  // namespace hx
