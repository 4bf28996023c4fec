// Buffers between kernels and MPI (Glaser et al., Comput. Phys. Commun. 192, 97, section 4.3.3).
//   pinned: kernels use device memory, which is copied to and from page-locked host memory.
//   mapped: kernels use that host memory itself.
//   direct: a CUDA-aware MPI uses the device memory.
#include "devices.hpp"
#include "timed_tuner.hpp"

namespace hx::gpu {
namespace {

class Buffers final : public backend::TransferBuffers {
  public:
    void* begin(std::size_t outgoing_bytes, std::size_t incoming_bytes) override {
        const Halo wanted = settings().halo;
        path_ = wanted == Halo::fastest ? static_cast<Halo>(tuner_.begin()[0]) : wanted;
        outgoing_.overwrite(outgoing_bytes);
        incoming_.overwrite(incoming_bytes);
        if (path_ != Halo::direct) {
            host_outgoing_.reserve(outgoing_bytes);
            host_incoming_.reserve(incoming_bytes);
        }
        tuner_.start_lap();
        return path_ == Halo::mapped ? host_outgoing_.data() : outgoing_.data();
    }

    Endpoints hand_over() override {
        if (path_ == Halo::pinned) {
            backend::copy(host_outgoing_.data(), outgoing_.data(), outgoing_.bytes());
        }
        tuner_.end_lap();
        synchronize();  // this also waits until the last exchange's arrivals have been read
        if (path_ == Halo::direct) return {outgoing_.data(), incoming_.data()};
        return {host_outgoing_.data(), host_incoming_.data()};
    }

    const void* take_back() override {
        tuner_.start_lap();
        if (path_ == Halo::pinned) {
            backend::copy(incoming_.data(), host_incoming_.data(), incoming_.bytes());
        }
        return path_ == Halo::mapped ? host_incoming_.data() : incoming_.data();
    }

    void end() override { tuner_.end_lap(); }

  private:
    Array<std::byte> outgoing_, incoming_;
    HostBuffer host_outgoing_, host_incoming_;
    Halo path_ = Halo::pinned;
    TimedTuner tuner_{{{static_cast<int>(Halo::pinned)}, {static_cast<int>(Halo::mapped)}}};
};

}  // namespace
}  // namespace hx::gpu

std::unique_ptr<hx::backend::TransferBuffers> hx::backend::make_transfer_buffers() {
    return std::make_unique<gpu::Buffers>();
}
