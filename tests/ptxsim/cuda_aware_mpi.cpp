// Preloaded as well, this makes a plain MPI library take the simulator's device pointers.
#include <mpi.h>

#include <cstddef>

extern "C" void* ptxsim_host_view(const void* pointer, std::size_t bytes);

namespace {

void* reachable(const void* buffer, int count, MPI_Datatype type) {
    int size = 0;
    PMPI_Type_size(type, &size);
    return ptxsim_host_view(buffer, static_cast<std::size_t>(count) * size);
}

}  // namespace

extern "C" int MPIX_Query_cuda_support() { return 1; }

int MPI_Isend(const void* buffer, int count, MPI_Datatype type, int rank, int tag, MPI_Comm comm,
              MPI_Request* request) {
    return PMPI_Isend(reachable(buffer, count, type), count, type, rank, tag, comm, request);
}

int MPI_Irecv(void* buffer, int count, MPI_Datatype type, int rank, int tag, MPI_Comm comm,
              MPI_Request* request) {
    return PMPI_Irecv(reachable(buffer, count, type), count, type, rank, tag, comm, request);
}
