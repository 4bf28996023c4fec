// A user's formula and its gradient, as straight-line code that one kernel can interpret.
#pragma once

#include "base/array.hpp"
#include "base/box.hpp"

namespace hx {

/// hoomdx/_formula/program.py writes these.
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
    static constexpr int registers = 256, most_members = 6;
    /// The members' coordinates, the first's unwrapped ones, and the box's triangular matrix.
    static constexpr int inputs = 3 * most_members + 3 + 6;
    /// The energy, and its derivative by each coordinate of a member.
    static constexpr int outputs = 1 + 3 * most_members;

    struct View {
        Span<const Instruction> code;
        const double* constants;

        HX_OUTLINED void run(const double* in, const double* parameters, double* out) const {
            double value[registers];
            for (const Instruction* next = code.data; next != code.data + code.size; ++next) {
                const Instruction now = *next;
                const double &a = value[now.a], &b = value[now.b];
                double x = 0;
                switch (now.operation) {
                    case Instruction::input: x = in[now.c]; break;
                    case Instruction::parameter: x = parameters[now.c]; break;
                    case Instruction::constant: x = constants[now.c]; break;
                    case Instruction::output: out[now.c] = a; continue;
                    case Instruction::add: x = a + b; break;
                    case Instruction::subtract: x = a - b; break;
                    case Instruction::multiply: x = a * b; break;
                    case Instruction::negate: x = -a; break;
                    case Instruction::reciprocal: x = 1 / a; break;
                    case Instruction::reciprocal_or_zero: x = a == 0 ? 0 : 1 / a; break;
                    case Instruction::square_root: x = std::sqrt(a); break;
                    case Instruction::exponential: x = std::exp(a); break;
                    case Instruction::logarithm: x = std::log(a); break;
                    case Instruction::sine: x = std::sin(a); break;
                    case Instruction::cosine: x = std::cos(a); break;
                    case Instruction::arc_tangent: x = std::atan2(a, b); break;
                    case Instruction::power: x = std::pow(a, b); break;
                    case Instruction::error_function: x = std::erf(a); break;
                    case Instruction::complementary_error_function: x = std::erfc(a); break;
                    case Instruction::hyperbolic_tangent: x = std::tanh(a); break;
                    case Instruction::round_down: x = std::floor(a); break;
                    case Instruction::step: x = a < 0 ? 0 : 1; break;
                    case Instruction::select: x = a != 0 ? b : value[now.c]; break;
                }
                value[now.result] = x;
            }
        }
    };

    void load(std::span<const Instruction> code, std::span<const double> constants) {
        code_.upload(code);
        constants_.upload(constants);
    }
    View view() const { return {code_.span(), constants_.span().data}; }

  private:
    Array<Instruction> code_;
    Array<double> constants_;
};

/// Where a group is, for formulas that need more than its shape.
struct Whereabouts {
    const Program::View& program;
    const Box& box;
    Vec3 first, unwrapped;

    /// Returns the energy. b[m] leads from member m to the next.
    template <int Members>
    HX_DEVICE double evaluate(const Vec3* b, const double* parameters, Vec3* gradient) const {
        double in[Program::inputs], out[Program::outputs]{};
        const auto put = [&](int k, Vec3 v) {
            for (int axis = 0; axis < 3; ++axis) in[3 * k + axis] = v[axis];
        };
        Vec3 r = box.wrapped(first);
        for (int m = 0; m < Members; ++m) {
            put(m, r);
            if (m + 1 < Members) r += b[m];
        }
        put(Program::most_members, unwrapped);
        put(Program::most_members + 1, {box.edge(0).x, box.edge(1).x, box.edge(2).x});
        put(Program::most_members + 2, {box.edge(1).y, box.edge(2).y, box.edge(2).z});
        program.run(in, parameters, out);
        for (int m = 0; m < Members; ++m)
            gradient[m] = {out[3 * m + 1], out[3 * m + 2], out[3 * m + 3]};
        return out[0];
    }
};

}  // namespace hx
