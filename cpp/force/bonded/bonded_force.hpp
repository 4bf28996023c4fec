// A force on bonded groups of any kind.
#pragma once

#include "force/bonded/acting_groups.hpp"
#include "force/bonded/listed_groups.hpp"
#include "force/force.hpp"
#include "force/formula/program.hpp"

namespace hx {

/// How the separation of two members of a group is taken.
enum class ImageRule : std::uint8_t {
    nearest,      // by the nearest image
    bounded,      // the same, but a group that acts and nears half the box is a fault
    all_bounded,  // and so is a group of the section that does not act
    brick,        // by Box::in_brick
    unwrapped     // between unwrapped positions, at any length
};

struct BondedParameters {
    int kind;
    Span<const double> values;  // in rows: by type, and then by listed group
    Span<const float> rounded;  // the same, or empty if floats cannot hold their products
    int stride;
    Program::View program;
    ImageRule separations;
    Span<const Int3> image;  // of ghosts too, if the force needs theirs
    double least_brick = 0;  // in a narrower box, `brick` means `nearest`

    /// Formulas take fourth powers of lengths, which in some units are beyond a float's range.
    bool suit_floats(const State& state) const {
        const double width = state.box.least_width();
        return state.precision == Precision::mixed && !rounded.empty() && width > 1e-2 &&
               width < 1e6;
    }
    HX_INLINE bool bounded() const {
        return separations == ImageRule::bounded || separations == ImageRule::all_bounded;
    }
    /// Bounded separations are below this share of the box's least width. No step takes one from
    /// here to half the box unnoticed.
    static constexpr double bound = 0.45;
    static constexpr const char* too_long =
        "nears half the box, where its nearest image would be another. If it is meant to be so "
        "long, set its force's separations to 'unwrapped'";
};

/// The loops that are compiled for a formula.
struct BondedFormula {
    /// Takes each term's row of parameters, if those are not their types', and memory for flags.
    void (*find_acting)(const State&, BondedParameters, Span<const int>, Array<std::uint32_t>&,
                        ActingGroups&);
    void (*evaluate)(const State&, BondedParameters, const ActingGroups&, const GroupResults&);
};

class BondedForce final : public Force {
  public:
    BondedForce(std::string_view formula, int kind);

    void configure(std::span<const double> values, int stride);
    void begin(const State& state, const ForceOutput& out) override;
    void compute(const State& state, const ForceOutput& out) override;
    GhostNeeds needs() const override { return {1U << kind_, false}; }

    Program program;  // for a user's formula
    ListedGroups listed;
    ImageRule separations = ImageRule::nearest;

    /// The periodic images of the owned particles and of the ghosts. Collective.
    Span<const Int3> images_with_ghosts(const State& state);

  private:
    bool has_groups(const State& state) const {
        return (state.particles.group_kinds() >> kind_ & 1) != 0;
    }
    GroupResults evaluate(const State& state, const ForceOutput& out);

    backend::Branch branch_;
    std::optional<GroupResults> evaluated_;  // by `begin`
    BondedFormula formula_;
    bool programmed_;
    int kind_, stride_ = 0;
    Array<double> values_;
    Array<float> rounded_;
    Revision settings_;
    ActingGroups acting_;
    Array<std::uint32_t> flags_;
    Derived acting_found_;  // from the particles' order, the settings and the listed groups
    Array<Vec3> unwrapped_;
    Array<Int3> images_;
    Derived images_spread_;  // from the particles' order
};

}  // namespace hx
