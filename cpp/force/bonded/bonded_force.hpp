// A force on bonded groups of any kind.
#pragma once

#include "force/bonded/listed_groups.hpp"
#include "force/force.hpp"
#include "force/formula/program.hpp"

namespace hx {

/// How the separation of two members of a group is taken.
enum class ImageRule : std::uint8_t {
    nearest,      // by the nearest image
    bounded,      // the same, but a group that acts and nears half the box is a fault
    all_bounded,  // and so is a group of the section that does not act
    brick,        // by the image that BrickImage finds
    unwrapped     // between unwrapped positions, at any length
};

struct BondedParameters {
    int kind;
    Span<const double> values;  // in rows: by type, and then by listed group
    int stride;
    Span<const int> rows;  // by term; empty if every term takes its type's
    Program::View program;
    ImageRule separations;
    Span<const Int3> image;  // of ghosts too, if the force needs theirs

    /// Bounded separations are shorter. No step takes one from here to half the box unnoticed.
    double bound(const Box& box) const {
        const bool bounded =
            separations == ImageRule::bounded || separations == ImageRule::all_bounded;
        return bounded ? 0.45 * box.least_width() : infinity;
    }
    static constexpr const char* too_long =
        "nears half the box, where its nearest image would be another. If it is meant to be so "
        "long, set its force's separations to 'unwrapped'";

    template <int Members>
    HX_DEVICE int row_of(const Terms<Members>& terms, int k) const {
        return rows.empty() ? terms.term[k].type : rows[k];
    }
};

class BondedForce final : public Force {
  public:
    BondedForce(std::string_view formula, int kind);

    void configure(std::span<const double> values, int stride);
    void compute(const State& state, const ForceOutput& out) override;
    GhostNeeds needs() const override { return {1U << kind_, false}; }

    Program program;  // for a user's formula
    ListedGroups listed;
    ImageRule separations = ImageRule::nearest;

    /// The periodic images of the owned particles and of the ghosts. Collective.
    Span<const Int3> images_with_ghosts(const State& state);

  private:
    void (*sum_)(const State&, BondedParameters, ForceOutput);
    int kind_, stride_ = 0;
    Array<double> values_;
    Array<Vec3> unwrapped_;
    Array<Int3> images_;
    Derived images_spread_;  // from the particles' order
};

}  // namespace hx
