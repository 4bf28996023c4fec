// The ranks that share a simulation. This is the only place that speaks MPI.
#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/exact_sum.hpp"

namespace hx {

/// Every collective call is labelled with what the script is doing, and starts with one
/// reduction of a fixed shape that compares the labels. Ranks that have drifted apart, say
/// because one has left the script, therefore meet, and get an exception instead of a deadlock.
class Communicator {
  public:
    static constexpr std::size_t most_maxima = 5, most_sums = 9;

    /// One rank, without MPI.
    Communicator() = default;

    /// Starts MPI, unless another library has.
    static std::shared_ptr<Communicator> world();
    /// A private copy of a communicator, given by its Fortran handle.
    static std::shared_ptr<Communicator> adopt(int handle);
    /// This rank's block of `ranks` consecutive ranks.
    std::shared_ptr<Communicator> partition(int ranks) const;

    static bool mpi_built();
    static bool mpi_started();
    /// Whether the MPI library says that it takes pointers to GPU memory.
    static bool mpi_takes_device_memory();

    /// Waits until all ranks have ended the script. Ends the job if one is found still at work,
    /// or after `patience` seconds.
    static void shut_down(double patience);
    void abort() const;

    int rank() const { return rank_; }
    int size() const { return size_; }
    /// The number of this rank among those on its machine.
    int node_rank() const { return node_rank_; }
    /// How many ranks, this one included, may run on this rank's cores.
    int core_sharers() const { return core_sharers_; }

    /// Replaces values by their maxima and sums over ranks.
    void reduce(std::string_view label, std::span<double> maxima, std::span<double> sums) const;
    /// The same, with sums that do not depend on the number of ranks. `meanwhile` is called while
    /// the reduction is under way, and may `exchange` messages with neighbours.
    void reduce(std::string_view label, std::span<double> maxima, std::span<ExactSum> sums,
                const std::function<void()>& meanwhile) const;
    void meet(std::string_view label) const { reduce(label, {}, {}); }

    /// Every rank's text, on every rank.
    std::vector<std::string> share(std::string_view label, const std::string& mine) const;

    template <class Pointer>
    struct Message {
        int rank, tag;
        Pointer data;
        int rows;
    };
    /// Posts all messages at once and waits for them.
    void exchange(std::span<const Message<const void*>> sends,
                  std::span<const Message<void*>> receives, int row_bytes) const {
        await(post(sends, receives, row_bytes));
    }

    /// Posts the messages and returns at once. Destroying the result waits for them.
    [[nodiscard]] std::shared_ptr<void> post(std::span<const Message<const void*>> sends,
                                             std::span<const Message<void*>> receives,
                                             int row_bytes) const;
    /// Waits for them too, but throws if a pending reduction shows that the ranks are out of step.
    void await(const std::shared_ptr<void>& posted) const;

    /// Counts what this rank has sent to its neighbours, and the reductions that it took part in.
    struct Traffic {
        std::uint64_t messages = 0, bytes = 0, collectives = 0;
        double collective_seconds = 0;
    };
    mutable Traffic traffic;

  private:
    struct Channel;
    static std::shared_ptr<Communicator> over(std::shared_ptr<Channel> channel);

    std::shared_ptr<Channel> channel_;
    int rank_ = 0, size_ = 1, node_rank_ = 0, core_sharers_ = 1;
};

}  // namespace hx
