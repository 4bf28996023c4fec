// A force from any site energy U_i, the energy of particle i as a function of its neighbours'
// positions. One pass stores each dU_i/dr_ij. In a second, each particle collects those that point
// at it, so no two threads write to one place.
#pragma once

#include "force/manybody/many_body_force.hpp"

namespace hx {

/// What the first pass reads and writes.
template <class Real>
struct SitePass {
    const Real *pairs, *triplets;
    int rows, deepest;
    Array<std::byte>* scratch;
    // By entry of the table, with one more bundle of entries that takes unwanted writes.
    Quad<Real>* derivative;
    Quad<Real>* separation;  // null unless the virials are wanted by particle
    Quad<Real>* own;         // by particle: the sum of its derivatives, and its energy
    Quad<Real>* strain;      // two by particle: the sum of r_ij dU_i/dr_ij; null unless only the
                             // total virial is wanted
};

struct SiteFormula {
    template <class Real>
    using Pass = void (*)(const Surroundings<Real>&, const SitePass<Real>&);
    Pass<float> pass_float;
    Pass<double> pass_double;
    int pair_columns, triplet_columns;
};

const SiteFormula& find_site_formula(std::string_view name);

class SiteForce final : public ManyBodyForce {
  public:
    SiteForce(std::string_view formula, std::shared_ptr<const NeighborList> list)
        : ManyBodyForce(std::move(list)), formula_(find_site_formula(formula)) {}

    /// Rows of coefficients by pair and by triplet of elements, with the site's element first.
    void configure(std::span<const double> pairs, std::span<const double> triplets);
    void compute(const State& state, const ForceOutput& out) override;
    bool splits() const override { return true; }

    // Public because nvcc allows no kernels in private functions.
    void find_incoming(const State& state);
    template <class Real, class Sum, int N>
    void collect(const State& state, const SitePass<Real>& pass, const ForceOutput& out);

  private:
    template <class Real, class Sum>
    void sum(const State& state, const ForceOutput& out, SiteFormula::Pass<Real> differentiate);

    const SiteFormula& formula_;
    RealTable pairs_, triplets_;
    Array<std::byte> scratch_, derivative_, separation_, own_, strain_;
    /// The entries that point at each particle, owned or ghost, or at its images.
    Array<int> first_incoming_, incoming_;
    Array<std::uint32_t> target_;
    std::uint64_t incoming_made_ = 0;
    RawArray by_ghost_[2] = {RawArray(0), RawArray(0)};  // plain and observed
};

}  // namespace hx
