#include "state/state.hpp"

#include <bit>

#include "base/put.hpp"

namespace hx {

void LiveBox::set(const Box& box) {
    put_on_device(box_.overwrite(1).data, box);
    lent_ = false;
}

void wrap_into_box(const Box& box, Span<Vec3> position, Span<Int3> image) {
    backend::for_each(static_cast<int>(image.size), [=] HX_KERNEL(int i) {
        const Vec3 r = position[i];
        const Vec3 s = box.fraction(r) - Vec3{0.5, 0.5, 0.5};
        const bool inside =
            std::fabs(s.x) < 0.499 && std::fabs(s.y) < 0.499 && std::fabs(s.z) < 0.499;
        if (inside || !(dot(s, s) < 1e18)) return;  // the wreck of a run has no image
        const Int3 n = box.image_of(r);
        position[i] = r - box.translation(n);
        image[i] = vector_cast<int>(vector_cast<unsigned>(image[i]) + vector_cast<unsigned>(n));
    });
}

void snap_to_grid(const Box& box, Span<Vec3> position) {
    if (!box.on_grid()) return;
    backend::for_each(static_cast<int>(position.size),
                      [=] HX_KERNEL(int i) { position[i] = box.snap(position[i]); });
}

void SpatialSort::apply(State& state, Vec3 low, Vec3 high) {
    const int n = state.particles.owned();
    if (n == 0) return;
    const Box box = state.box;
    const int dimensions = box.dimensions();
    const Vec3 share = high - low;
    const double volume = box.volume() * share.x * share.y * share.z;
    // Columns as wide as a cube of four particles, finely divided along their length.
    const double side = std::pow(4 * volume / n, 1.0 / dimensions);
    const auto cells_along = [&](int axis) {
        const double fine = axis == dimensions - 1 ? 2 : 1;
        const double most = dimensions == 3 ? 1024 : 32768;
        return std::clamp(std::round(fine * share[axis] * box.width(axis) / side), 1.0, most);
    };
    const Vec3 cells{cells_along(0), cells_along(1), cells_along(2)};
    const Vec3 scale{cells.x / share.x, cells.y / share.y, cells.z / share.z};

    const Span<const Vec3> position = state.particles.position.span();
    const Span<std::uint32_t> cell = cell_.overwrite(n);
    const Span<int> order = order_.overwrite(n);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        const Vec3 s = box.fraction(position[i]) - low;
        std::uint32_t key = 0;
        for (int axis = 0; axis < 3; ++axis) {
            const int count = static_cast<int>(cells[axis]);
            const int bin = static_cast<int>(s[axis] * scale[axis]);
            key = key * count + (bin < 0 ? 0 : bin < count ? bin : count - 1);
        }
        cell[i] = key;
        order[i] = i;
    });
    const auto total = static_cast<std::uint32_t>(cells.x * cells.y * cells.z);
    backend::sort_by_key(cell, order, static_cast<int>(std::bit_width(total)));
    state.particles.reorder(order);
}

}  // namespace hx
