// Runs a user's formula for each particle, as a group of one.
#include "force/formula/program_field.hpp"

#include "force/formula/batch.hpp"

namespace hx {

template <int Registers>
void sum_field(const State& state, Program::View code, Span<const double> values,
               std::ptrdiff_t stride, const ForceOutput& out) {
    const Particles& p = state.particles;
    const Span<const Vec3> position = p.position.span();
    const Span<const Int3> image = p.image.span();
    const Span<const int> type = p.type.span();
    const Box* box = state.live_box.get();
    for_each_stretch(p.owned(), [=] HX_KERNEL(int begin, int end) {
        ProgramBatch<1, Registers> batch(code, *box);
        const auto parameters_of = [&](int i) { return &values[type[i] * stride]; };
        for (int i = begin; i < end; ++i) {
            const bool acts = *parameters_of(i) != 0;
            if (acts && batch.spent()) {
                for (int j = i; j < end; ++j) {
                    if (*parameters_of(j) == 0) continue;
                    const Vec3 r = position[j];
                    if (!batch.add(box->wrapped(r), r + box->translation(image[j]), nullptr,
                                   parameters_of(j)))
                        break;
                }
                batch.run();
            }
            Vec3 gradient{};
            const double energy = acts ? batch.take(&gradient) : 0;
            out.put(i, -1.0 * gradient, energy, {});
        }
    });
}

void ProgramField::compute(const State& state, const ForceOutput& out) {
    with_registers(program.view(), [&]<int Registers>() {
        sum_field<Registers>(state, program.view(), values_.span(), stride_, out);
    });
}

}  // namespace hx
