// The base of forces that read a full row of neighbours for each particle: the many-body,
// anisotropic, granular and AMOEBA forces.
#pragma once

#include "force/force.hpp"
#include "neighbor/neighbor_table.hpp"

namespace hx {

template <class Real>
struct Surroundings;

/// A table of parameters, stored as floats in mixed precision and otherwise as doubles. In fixed
/// precision these forces are reproducible because separations are exact and the order of summation
/// never changes.
class RealTable {
  public:
    void upload(std::span<const double> values, Precision precision) {
        if (precision != Precision::mixed) return doubles_.upload(values);
        floats_.upload(std::vector<float>(values.begin(), values.end()));
    }
    std::size_t size() const { return floats_.size() + doubles_.size(); }
    template <class Real>
    const Real* data() const {
        return static_cast<const Real*>(sizeof(Real) == 4 ? floats_.data() : doubles_.data());
    }

  private:
    Array<float> floats_;
    Array<double> doubles_;
};

class ManyBodyForce : public Force {
  public:
    explicit ManyBodyForce(std::shared_ptr<const NeighborList> list) : list_(std::move(list)) {}

    /// Maps particle types to elements, which index the tables of parameters. `cutoff` is the
    /// longest of any pair.
    void set_elements(std::span<const int> element_of_type, int elements, double cutoff) {
        element_of_type_.upload(element_of_type);
        elements_ = elements;
        cutoff_ = cutoff;
        labelled_ = false;
    }

    /// Brings the rows and the coordinates up to date, and returns them for a kernel.
    /// `fourth` may give each particle a length, below the reach, to store beside its position.
    /// Defined in surroundings.hpp.
    template <class Real>
    Surroundings<Real> survey(const State& state, Span<const double> fourth = {});

  protected:
    /// Orders new rows so that a kernel can skip the neighbours beyond `range` together. Fixed
    /// precision keeps them in order of tag.
    template <class Real>
    void order_rows(const Surroundings<Real>& near, double range);

    const NeighborList& list() const { return *list_; }
    bool acts() const { return cutoff_ > 0 && list_->active(); }
    Span<const int> element_of_type() const { return element_of_type_.span(); }
    double cutoff() const { return cutoff_; }
    int elements() const { return elements_; }
    Precision precision() const { return list_->pairs().precision(); }

    NeighborTable table_;
    /// Counts the times that the rows have been made.
    std::uint64_t tables_made_ = 0;

  private:
    std::shared_ptr<const NeighborList> list_;
    Array<int> element_of_type_;
    Array<std::byte> points_, element_;  // by slot
    std::uint64_t rows_ordered_ = 0;
    int elements_ = 0;
    double cutoff_ = 0;
    bool labelled_ = false;  // whether `element_` matches the present slots
};

}  // namespace hx
