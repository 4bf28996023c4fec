// The reciprocal part of smooth particle-mesh Ewald (Essmann et al., J. Chem. Phys. 103, 8577),
// for any multipoles. A rank spreads onto a brick around its own particles. Bricks are folded
// into periodic slabs, which are transformed, and the potential comes back the same way.
#pragma once

#include "base/fft.hpp"
#include "neighbor/neighbor_list.hpp"

namespace hx {

struct MeshSettings {
    Int3 size{};
    int order = 0;
    double kappa = 0, alpha = 0;  // of the splitting, and of any screening
    double magnitude = 1;         // of the largest charge
    /// AMOEBA's usual variant, with the origin at the box's corner and least-squares weights.
    bool optimized = false;
};

/// In mesh points. It is not periodic, and may be longer than the mesh.
struct Brick {
    Int3 low, size;

    HX_INLINE int plane() const { return size.y * size.z; }
};

/// What the kernels of stencil.hpp need.
template <class Real>
struct MeshView {
    Brick brick;
    int order;
    Vec3 axis[3];         // the gradients of the mesh coordinates
    const Real* splines;  // by derivative, power and point
    void* density;
    const Real* potential;
    Real inverse_unit;
    Vec3 origin;  // the mesh coordinates of the box's centre
};

template <class Real>
class Mesh {
  public:
    static constexpr int most_order = 7, derivatives = 4;

    void configure(const MeshSettings& settings);

    /// An empty brick that holds the owned particles for as long as the list lasts.
    MeshView<Real> clear(const State& state, const NeighborList& list);
    /// Sends the brick on its way.
    void send(const State& state);
    /// Fills the view's potential. If asked, returns the virial of the whole system, for sources
    /// that keep their mesh coordinates under a strain.
    Virial solve(const State& state, bool with_virial);

    // Public because nvcc allows no kernels in private functions.
    void plan(const State& state, double margin);
    void weigh(const Box& box);
    Virial convolve(const Box& box, Span<Real> waves, bool with_virial);
    void transpose(const State& state, bool forward);

  private:
    /// Planes of a brick that belong to one slab.
    struct Run {
        int rank;  // at the other end
        Brick brick;
        int first, count, in_slab;
        std::size_t offset;  // in the buffer, on the slab's side
    };
    struct Extent {
        int first = 0, count = 0;
    };
    Extent share(int solver, int length) const;
    void make_transforms(const State& state);
    std::shared_ptr<void> post_runs(const State& state, bool to_slabs);

    MeshSettings settings_;
    std::uint64_t generation_ = 0;
    int solvers_ = 0, first_solver_ = 0;
    Extent planes_, lines_;  // this rank's along x before the transposition, and along y after
    Brick brick_{};
    std::vector<Run> outgoing_, incoming_;
    std::size_t incoming_points_ = 0;
    Triangular weighed_{};
    Array<Real> splines_, potential_, slab_, waves_, columns_, influence_;
    Array<double> moduli_;
    Array<std::byte> density_;
    std::unique_ptr<backend::Fft> across_, along_;
    std::unique_ptr<backend::TransferBuffers> buffers_ = backend::make_transfer_buffers();
    std::shared_ptr<void> under_way_;
};

}  // namespace hx
