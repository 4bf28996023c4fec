// Copies between a rank's brick and the periodic slabs of a mesh.
#pragma once

#include "force/ewald/mesh.hpp"
#include "mesh_rows.hpp"

namespace hx {

HX_INLINE int periodic(int index, int size) { return (index % size + size) % size; }

/// Adds `planes` planes of a brick to a slab, starting at the slab's plane `first_x`, and wraps
/// them periodically along y and z.
template <class Real>
void fold(const Real* from, Brick brick, int planes, Int3 size, Real* slab, int first_x) {
    const int lines = std::min(brick.size.y, size.y), length = std::min(brick.size.z, size.z);
    const int first_z = periodic(brick.low.z, size.z);
    backend::for_each(planes * lines * backend::line_team, [=] HX_KERNEL(int n) {
        const int line = n / backend::line_team;
        const std::ptrdiff_t x = line / lines;
        Real* to = slab + ((first_x + x) * size.y + periodic(brick.low.y + line % lines, size.y)) *
                              (size.z + backend::line_overhang);
        const auto add_line = [&](const Real* cells) {
            for (int start = 0; start < brick.size.z; start += size.z) {
                const int end = brick.size.z - start < length ? brick.size.z - start : length;
                const int face = size.z - first_z < end ? size.z - first_z : end;
                int z = n % backend::line_team;
                for (; z < face; z += backend::line_team) to[first_z + z] += cells[start + z];
                for (; z < end; z += backend::line_team)
                    to[first_z + z - size.z] += cells[start + z];
            }
        };
        for (int y = line % lines; y < brick.size.y; y += size.y)
            add_line(from + (x * brick.size.y + y) * brick.size.z);
    });
}

/// The reverse of `fold`: fills `planes` planes of a brick with the slab's periodic values.
template <class Real>
void unfold(const Real* slab, int first_x, Int3 size, Brick brick, int planes, Real* to) {
    backend::for_each(planes * brick.size.y * backend::line_team, [=] HX_KERNEL(int n) {
        const int line = n / backend::line_team,
                  y = periodic(brick.low.y + line % brick.size.y, size.y);
        const Real* from = slab + (std::ptrdiff_t{first_x + line / brick.size.y} * size.y + y) *
                                      (size.z + backend::line_overhang);
        Real* points = to + std::ptrdiff_t{line} * brick.size.z;
        int z = n % backend::line_team;
        for (int start = -periodic(brick.low.z, size.z); start < brick.size.z; start += size.z) {
            const int end = start + size.z < brick.size.z ? start + size.z : brick.size.z;
            for (; z < end; z += backend::line_team) points[z] = from[z - start];
        }
    });
}

/// Adds each line's overhang to the points that it stands for. A line has `length` others.
template <class Real>
void fold_overhangs(Real* points, int lines, int length) {
    backend::for_each(backend::line_overhang > 0 ? lines : 0, [=] HX_KERNEL(int n) {
        Real* line = points + std::ptrdiff_t{n} * (length + backend::line_overhang);
        HX_UNROLL for (int z = backend::line_overhang - 1; z >= 0; --z) line[z] += line[length + z];
    });
}

/// The reverse: copies those points to the overhang.
template <class Real>
void fill_overhangs(Real* points, int lines, int length) {
    backend::for_each(backend::line_overhang > 0 ? lines : 0, [=] HX_KERNEL(int n) {
        Real* line = points + std::ptrdiff_t{n} * (length + backend::line_overhang);
        HX_UNROLL for (int z = 1; z <= backend::line_overhang; ++z) line[length + z - 1] =
            line[z - 1];
    });
}

/// Converts cells that count in `unit`s, and leaves them cleared.
template <class Real, class Cell>
void take_cells(int count, Real* to, Cell* from, Real unit) {
    backend::for_each(count, [=] HX_KERNEL(int n) {
        to[n] = unit * static_cast<Real>(from[n]);
        from[n] = 0;
    });
}

template <class Real, class Cell>
void copy_lines(int lines, int length, Real* to, int to_stride, const Cell* from, int from_stride,
                Real unit = 1) {
    backend::for_each(lines * backend::line_team, [=] HX_KERNEL(int n) {
        const std::ptrdiff_t line = n / backend::line_team;
        for (int k = n % backend::line_team; k < length; k += backend::line_team)
            to[line * to_stride + k] = unit * static_cast<Real>(from[line * from_stride + k]);
    });
}

}  // namespace hx
