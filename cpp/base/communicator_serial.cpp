// The communicator of a build without MPI: always one rank.
#include <cstdlib>
#include <stdexcept>

#include "base/communicator.hpp"

namespace hx {

std::shared_ptr<Communicator> Communicator::world() { return std::make_shared<Communicator>(); }

std::shared_ptr<Communicator> Communicator::adopt(int) {
    throw std::logic_error("This build has no MPI.");
}

std::shared_ptr<Communicator> Communicator::partition(int) const { return world(); }
bool Communicator::mpi_built() { return false; }
bool Communicator::mpi_started() { return false; }
bool Communicator::mpi_takes_device_memory() { return false; }
void Communicator::shut_down(double) {}
void Communicator::abort() const { std::_Exit(1); }
void Communicator::reduce(std::string_view, std::span<double>, std::span<double>) const {}

void Communicator::reduce(std::string_view, std::span<double>, std::span<ExactSum>,
                          const std::function<void()>&) const {}

std::vector<std::string> Communicator::share(std::string_view, const std::string& mine) const {
    return {mine};
}

std::shared_ptr<void> Communicator::post(std::span<const Message<const void*>>,
                                         std::span<const Message<void*>>, int) const {
    throw std::logic_error("One rank has no neighbours.");
}

void Communicator::await(const std::shared_ptr<void>&) const {
    throw std::logic_error("One rank has no neighbours.");
}

}  // namespace hx
