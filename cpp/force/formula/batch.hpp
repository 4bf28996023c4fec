// Groups of particles that go through a program together, and so share the cost of interpreting it.
#pragma once

#include "base/box.hpp"
#include "force/formula/program.hpp"
#include "lanes.hpp"

namespace hx {

template <int Members>
class ProgramBatch {
  public:
    /// A GPU's warp already shares each instruction.
    static constexpr int capacity = backend::Lanes<double>::width == 1 ? 1 : 16;

    HX_DEVICE ProgramBatch(const Program::View& program, const Box& box)
        : program_(program), box_(box) {
        for (int k = 0; k < capacity; ++k) {
            put(Program::most_members + 1, k, {box.edge(0).x, box.edge(1).x, box.edge(2).x});
            put(Program::most_members + 2, k, {box.edge(1).y, box.edge(2).y, box.edge(2).z});
        }
    }

    HX_DEVICE bool spent() const { return taken_ == size_; }

    /// b[m] leads from member m to the next. Returns whether there is room for another group.
    HX_DEVICE bool add(Vec3 first, Vec3 unwrapped, const Vec3* b, const double* parameters) {
        if (spent()) size_ = taken_ = 0;
        const int k = capacity == 1 ? 0 : size_;
        Vec3 r = box_.wrapped(first);
        HX_UNROLL for (int m = 0; m < Members; ++m) {
            put(m, k, r);
            if (m + 1 < Members) r += b[m];
        }
        put(Program::most_members, k, unwrapped);
        parameters_[k] = parameters;
        return ++size_ < capacity;
    }

    HX_DEVICE void run() {
        for (int k = size_; k < capacity; ++k) {  // idle places repeat the first
            for (double* input : in_) input[k] = input[0];
            parameters_[k] = parameters_[0];
        }
        program_.run<capacity>(in_, parameters_, out_);
    }

    /// Returns the energy of the next group, in the order in which they were added.
    HX_DEVICE double take(Vec3* gradient) {
        const int k = capacity == 1 ? 0 : taken_;
        ++taken_;
        HX_UNROLL for (int m = 0; m < Members; ++m)
            gradient[m] = {out_[3 * m + 1][k], out_[3 * m + 2][k], out_[3 * m + 3][k]};
        return out_[0][k];
    }

  private:
    HX_DEVICE void put(int point, int k, Vec3 v) {
        HX_UNROLL for (int axis = 0; axis < 3; ++axis) in_[3 * point + axis][k] = v[axis];
    }

    const Program::View& program_;
    const Box& box_;
    int size_ = 0, taken_ = 0;
    double in_[Program::inputs][capacity]{}, out_[Program::outputs][capacity]{};
    const double* parameters_[capacity];
};

/// Calls kernel(begin, end) for stretches of particles that are long enough to fill batches.
template <class Kernel>
void for_each_stretch(int particles, const Kernel& kernel) {
    constexpr int width = backend::Lanes<double>::width, each = width == 1 ? 1 : 128 / width;
    backend::for_each_lane<double>((particles + each - 1) / each, [=] HX_KERNEL(int lane) {
        const int begin = lane * each, left = particles - begin;
        kernel(begin, begin + (left < each * width ? left : each * width));
    });
}

}  // namespace hx
