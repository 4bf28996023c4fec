// Runs a user's formula on several groups of particles at once, so that they share the cost of
// interpreting it.
#pragma once

#include "base/box.hpp"
#include "force/formula/program.hpp"
#include "state/stretches.hpp"

namespace hx {

/// Callers `add` groups until the batch is full, `run` it, and `take` the results until it is
/// `spent`.
template <int Members, int Registers, class Real = double>
class ProgramBatch {
  public:
    using Vector = Vector3<Real>;
    /// A GPU needs no batch, since the threads of a warp already share each instruction.
    static constexpr int capacity = backend::Lanes<double>::width == 1 ? 1 : 16;

    HX_DEVICE ProgramBatch(const Program::View& program, const Box& box) : program_(program) {
        for (int k = 0; k < capacity; ++k) {
            put(Program::box, k,
                vector_cast<Real>(Vec3{box.edge(0).x, box.edge(1).x, box.edge(2).x}));
            put(Program::box + 3, k,
                vector_cast<Real>(Vec3{box.edge(1).y, box.edge(2).y, box.edge(2).z}));
        }
    }

    HX_DEVICE bool spent() const { return taken_ == size_; }

    /// b[m] leads from member m to the next. Returns whether there is room for another group.
    HX_DEVICE bool add(Vector first, Vector unwrapped, const Vector* b, const Real* parameters) {
        if (spent()) size_ = taken_ = 0;
        const int k = capacity == 1 ? 0 : size_;
        Vector r = first;
        HX_UNROLL for (int m = 0; m < Members; ++m) {
            put(Program::coordinates + 3 * m, k, r);
            if (m + 1 < Members) r += b[m];
        }
        put(Program::unwrapped, k, unwrapped);
        parameters_[k] = parameters;
        return ++size_ < capacity;
    }

    HX_DEVICE void run() {
        for (int k = size_; k < capacity; ++k) {  // idle places repeat the first
            for (Real* input : in_) input[k] = input[0];
            parameters_[k] = parameters_[0];
        }
        program_.template run<Real, capacity, Registers>(in_, parameters_, out_);
    }

    /// Returns the virial from the formula's own use of the box, for the group that `take` gives
    /// next.
    HX_DEVICE Virial lattice_virial() const {
        const auto w = [&](int n) {
            return out_[Program::lattice_virial + n][capacity == 1 ? 0 : taken_];
        };
        return {w(0), w(1), w(2), w(3), w(4), w(5)};
    }

    /// Returns the energy of the next group, in the order in which they were added.
    HX_DEVICE Real take(Vector* gradient) {
        const int k = capacity == 1 ? 0 : taken_;
        ++taken_;
        HX_UNROLL for (int m = 0; m < Members; ++m) {
            const int x = Program::gradient + 3 * m;
            gradient[m] = {out_[x][k], out_[x + 1][k], out_[x + 2][k]};
        }
        return out_[Program::energy][k];
    }

  private:
    HX_DEVICE void put(int first, int k, Vector v) {
        HX_UNROLL for (int axis = 0; axis < 3; ++axis) in_[first + axis][k] = v[axis];
    }

    // A reference would make a GPU copy all of the kernel's arguments to the stack.
    Program::View program_;
    int size_ = 0, taken_ = 0;
    Real in_[Program::coordinates + 3 * Members][capacity]{};
    Real out_[Program::gradient + 3 * Members][capacity]{};
    const Real* parameters_[capacity];
};

/// Calls launch<Registers>() with enough registers for the program. Only a GPU gains from a smaller
/// number, so a CPU always gets the most.
template <class Launch>
void with_registers(const Program::View& program, const Launch& launch) {
    if constexpr (backend::Lanes<double>::width == 1) {
        if (program.registers <= Program::few_registers)
            return launch.template operator()<Program::few_registers>();
    }
    launch.template operator()<Program::most_registers>();
}

}  // namespace hx
