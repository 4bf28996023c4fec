// A user's formula and its gradient, as straight-line code that one kernel can interpret.
#pragma once

#include "base/array.hpp"

namespace hx {

/// One operation on the registers a, b and c. hoomdx/_formula/program.py compiles formulas to
/// these.
struct Instruction {
    enum Operation : std::uint8_t {
        input,
        parameter,
        constant,
        output,
        add,
        subtract,
        multiply,
        negate,
        reciprocal,
        reciprocal_or_zero,
        square_root,
        exponential,
        logarithm,
        sine,
        cosine,
        arc_tangent,
        power,
        error_function,
        complementary_error_function,
        hyperbolic_tangent,
        round_down,
        step,
        select
    };

    Operation operation;
    std::uint8_t result, a, b;
    std::uint32_t c;  // a third register, or an index
};

class Program {
  public:
    /// A GPU keeps the program's registers on the stack, and the driver reserves the deepest stack
    /// yet launched for every thread that the card can hold. Kernels are therefore also compiled
    /// for `few_registers`, which is enough for most formulas.
    static constexpr int few_registers = 56, most_registers = 256;
    /// The inputs are the box's triangular matrix, the first member's unwrapped coordinates, and
    /// the members' coordinates.
    enum Input : int { box = 0, unwrapped = 6, coordinates = 9 };
    /// The outputs are the energy, the virial from the formula's own use of the box, and the
    /// derivative by each coordinate of a member.
    enum Output : int { energy = 0, lattice_virial = 1, gradient = 7 };

    struct View {
        Span<const Instruction> code;
        const double* constants;
        const float* rounded;  // the same, or null if the formula needs doubles
        int registers;

        /// Interprets the code for `Size` groups at once. Each operation is rounded separately, so
        /// results do not depend on the size of a batch.
        template <class Real, int Size, int Registers>
        HX_OUTLINED void run(const Real (*in)[Size], const Real* const* parameters,
                             Real (*out)[Size]) const {
            alignas(Size > 1 ? 64 : 8) Real value[Registers][Size];
            const auto* fixed = static_cast<const Real*>(
                sizeof(Real) == 4 ? static_cast<const void*>(rounded) : constants);
            for (const Instruction* next = code.data; next != code.data + code.size; ++next) {
                const Instruction now = *next;
                const Real *a = value[now.a], *b = value[now.b];
                Real* to = now.operation == Instruction::output ? out[now.c] : value[now.result];
#define HX_FOR_BATCH(name, expression)                         \
    case Instruction::name: {                                  \
        Real x[Size];                                          \
        for (int k = 0; k < Size; ++k) x[k] = (expression);    \
        HX_UNROLL for (int k = 0; k < Size; ++k) to[k] = x[k]; \
    } break
                switch (now.operation) {
                    HX_FOR_BATCH(input, in[now.c][k]);
                    HX_FOR_BATCH(parameter, parameters[k][now.c]);
                    HX_FOR_BATCH(constant, fixed[now.c]);
                    HX_FOR_BATCH(output, a[k]);
                    HX_FOR_BATCH(add, a[k] + b[k]);
                    HX_FOR_BATCH(subtract, a[k] - b[k]);
                    HX_FOR_BATCH(multiply, a[k] * b[k]);
                    HX_FOR_BATCH(negate, -a[k]);
                    HX_FOR_BATCH(reciprocal, 1 / a[k]);
                    HX_FOR_BATCH(reciprocal_or_zero, a[k] == 0 ? 0 : 1 / a[k]);
                    HX_FOR_BATCH(square_root, std::sqrt(a[k]));
                    HX_FOR_BATCH(exponential, std::exp(a[k]));
                    HX_FOR_BATCH(logarithm, std::log(a[k]));
                    HX_FOR_BATCH(sine, std::sin(a[k]));
                    HX_FOR_BATCH(cosine, std::cos(a[k]));
                    HX_FOR_BATCH(arc_tangent, std::atan2(a[k], b[k]));
                    HX_FOR_BATCH(power, std::pow(a[k], b[k]));
                    HX_FOR_BATCH(error_function, std::erf(a[k]));
                    HX_FOR_BATCH(complementary_error_function, std::erfc(a[k]));
                    HX_FOR_BATCH(hyperbolic_tangent, std::tanh(a[k]));
                    HX_FOR_BATCH(round_down, std::floor(a[k]));
                    HX_FOR_BATCH(step, a[k] < 0 ? 0 : 1);
                    HX_FOR_BATCH(select, a[k] != 0 ? b[k] : value[now.c][k]);
                }
#undef HX_FOR_BATCH
            }
        }
    };

    /// A formula that `suits_floats` reads only differences of its members' coordinates.
    void load(std::span<const Instruction> code, std::span<const double> constants,
              bool suits_floats) {
        std::vector<float> rounded(constants.begin(), constants.end());
        rounded.resize(suits_floats ? rounded.size() + 1 : 0);
        rounded_.upload(rounded);
        code_.upload(code);
        constants_.upload(constants);
        registers_ = 0;
        for (const Instruction& each : code) registers_ = std::max(registers_, each.result + 1);
    }
    View view() const {
        return {code_.span(), constants_.span().data,
                rounded_.empty() ? nullptr : rounded_.span().data, registers_};
    }

  private:
    Array<Instruction> code_;
    Array<double> constants_;
    Array<float> rounded_;
    int registers_ = 0;
};

}  // namespace hx
