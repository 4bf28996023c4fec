#include "force/formula/program_field.hpp"

#include "primitives.hpp"

namespace hx {

void ProgramField::compute(const State& state, const ForceOutput& out) {
    const Particles& p = state.particles;
    const Span<const Vec3> position = p.position.span();
    const Span<const Int3> image = p.image.span();
    const Span<const int> type = p.type.span();
    const Span<const double> values = values_.span();
    const std::ptrdiff_t stride = stride_;
    const Program::View code = program.view();
    const Box box = state.box;
    backend::for_each(p.owned(), [=] HX_KERNEL(int i) {
        const double* c = &values[type[i] * stride];
        const Whereabouts here{code, box, position[i], position[i] + box.translation(image[i])};
        Vec3 gradient{};
        const double energy = c[0] == 0 ? 0 : here.evaluate<1>(nullptr, c, &gradient);
        out.put(i, -1.0 * gradient, energy, {});
    });
}

}  // namespace hx
