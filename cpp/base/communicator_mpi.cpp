#include <dlfcn.h>
#include <mpi.h>
#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <numeric>
#include <thread>

#include "base/communicator.hpp"
#include "base/errors.hpp"

namespace hx {
namespace {

constexpr std::string_view exit_label = "the end of the script";

/// What a rank contributes to a reduction, which is called a vote here. All have this one shape, so
/// that ranks in different collectives still meet, and find that their labels differ.
struct Ballot {
    std::uint64_t lowest_label, highest_label;
    std::array<double, Communicator::most_maxima> maxima{};
    std::array<ExactSum, Communicator::most_sums> sums{};

    explicit Ballot(std::string_view label)
        : lowest_label(std::hash<std::string_view>{}(label)), highest_label(lowest_label) {}

    bool unanimous() const { return lowest_label == highest_label; }
};

// NOLINTNEXTLINE(readability-non-const-parameter): MPI fixes the signature
void merge_ballots(void* in, void* in_out, int* count, MPI_Datatype*) {
    for (int n = 0; n < *count; ++n) {
        const Ballot& a = static_cast<const Ballot*>(in)[n];
        Ballot& b = static_cast<Ballot*>(in_out)[n];
        b.lowest_label = std::min(a.lowest_label, b.lowest_label);
        b.highest_label = std::max(a.highest_label, b.highest_label);
        for (std::size_t k = 0; k < a.maxima.size(); ++k) {
            b.maxima[k] = std::max(a.maxima[k], b.maxima[k]);
        }
        for (std::size_t k = 0; k < a.sums.size(); ++k) b.sums[k] = b.sums[k] + a.sums[k];
    }
}

/// A datatype of so many bytes, which keeps counts far below MPI's limit of an int.
struct RowType {
    MPI_Datatype type{};

    explicit RowType(int bytes) {
        MPI_Type_contiguous(bytes, MPI_BYTE, &type);
        MPI_Type_commit(&type);
    }
    RowType(const RowType&) = delete;
    RowType& operator=(const RowType&) = delete;
    ~RowType() { MPI_Type_free(&type); }
};

struct Requests {
    std::vector<MPI_Request> all;

    explicit Requests(std::size_t count) : all(count) {}
    Requests(const Requests&) = delete;
    Requests& operator=(const Requests&) = delete;
    ~Requests() { MPI_Waitall(static_cast<int>(all.size()), all.data(), MPI_STATUSES_IGNORE); }
};

std::vector<int> offsets_of(std::span<const int> counts) {
    std::vector<int> offsets(counts.size());
    std::exclusive_scan(counts.begin(), counts.end(), offsets.begin(), 0);
    return offsets;
}

std::vector<std::string> all_texts(MPI_Comm comm, int size, std::string_view mine) {
    const int length = static_cast<int>(mine.size());
    std::vector<int> lengths(size);
    MPI_Allgather(&length, 1, MPI_INT, lengths.data(), 1, MPI_INT, comm);
    const std::vector<int> offsets = offsets_of(lengths);
    std::string joined(offsets.back() + lengths.back(), ' ');
    MPI_Allgatherv(mine.data(), length, MPI_CHAR, joined.data(), lengths.data(), offsets.data(),
                   MPI_CHAR, comm);
    std::vector<std::string> texts;
    texts.reserve(size);
    for (int r = 0; r < size; ++r) texts.push_back(joined.substr(offsets[r], lengths[r]));
    return texts;
}

/// Collective. Says how the ranks' labels differ.
std::string describe_discord(MPI_Comm comm, std::string_view label) {
    int size = 0;
    MPI_Comm_size(comm, &size);
    const auto labels = all_texts(comm, size, label);
    const auto other = std::ranges::find_if(labels, [&](auto& l) { return l != labels[0]; });
    return text("The ranks are out of step: rank 0 reached ", labels[0], ", but rank ",
                other - labels.begin(), " reached ", other == labels.end() ? "" : *other,
                ". Every rank must make the same calls with the same values.");
}

bool mpi_ended() {
    int ended = 0;
    MPI_Finalized(&ended);
    return ended != 0;
}

/// Below MPI_THREAD_SERIALIZED, only the thread that started MPI may call it.
void require_allowed_thread() {
    int level = 0, is_main = 0;
    MPI_Query_thread(&level);
    if (level >= MPI_THREAD_SERIALIZED) return;
    MPI_Is_thread_main(&is_main);
    if (is_main == 0) {
        throw std::runtime_error(
            "MPI was started with a thread level below MPI_THREAD_SERIALIZED, so only the thread "
            "that started it can use a simulation on several ranks.");
    }
}

}  // namespace

/// Channels last until the process ends: freeing one is collective, and Python's garbage
/// collector runs at different moments on different ranks. MPI has a limited number of
/// communicators, so a channel that all its ranks have dropped is used again.
struct Communicator::Channel {
    MPI_Comm comm{};
    MPI_Datatype ballot_type{};
    MPI_Op ballot_merge{};

    /// A reduction that is under way.
    struct Vote {
        std::string_view label;
        Ballot ballot;
        MPI_Request request;
    };
    Vote* pending = nullptr;

    void require_unanimous(const Vote& vote) const {
        if (!vote.ballot.unanimous()) throw std::runtime_error(describe_discord(comm, vote.label));
    }

    static inline std::vector<std::shared_ptr<Channel>> all;
    static inline bool started_mpi = false;
    static inline pid_t process = 0;  // a forked child inherits the channels, and is no rank

    static std::shared_ptr<Channel> open(MPI_Comm comm) {
        auto channel = std::make_shared<Channel>();
        channel->comm = comm;
        MPI_Comm_set_errhandler(comm, MPI_ERRORS_ARE_FATAL);
        MPI_Type_contiguous(sizeof(Ballot), MPI_BYTE, &channel->ballot_type);
        MPI_Type_commit(&channel->ballot_type);
        MPI_Op_create(merge_ballots, 1, &channel->ballot_merge);
        all.push_back(channel);
        process = getpid();
        return channel;
    }

    /// Collective. The ranks of a group have made its channels together, so they list them alike.
    static std::shared_ptr<Channel> duplicate(MPI_Comm comm) {
        require_allowed_thread();
        std::vector<std::shared_ptr<Channel>> alike;
        std::vector<int> idle;
        for (const auto& channel : all) {
            int likeness = 0;
            MPI_Comm_compare(comm, channel->comm, &likeness);
            if (likeness != MPI_CONGRUENT) continue;
            idle.push_back(channel.use_count() == 1 ? 1 : 0);
            alike.push_back(channel);
        }
        if (!idle.empty()) {
            MPI_Allreduce(MPI_IN_PLACE, idle.data(), static_cast<int>(idle.size()), MPI_INT,
                          MPI_MIN, comm);
        }
        if (const auto found = std::ranges::find(idle, 1); found != idle.end()) {
            return alike[found - idle.begin()];
        }
        MPI_Comm copy{};
        MPI_Comm_dup(comm, &copy);
        return open(copy);
    }

    /// Non-blocking, so that a rank on its way out can vote on all its channels at once.
    void cast(Ballot& ballot, MPI_Request& request) const {
        MPI_Iallreduce(MPI_IN_PLACE, &ballot, 1, ballot_type, ballot_merge, comm, &request);
    }
};

std::shared_ptr<Communicator> Communicator::over(std::shared_ptr<Channel> channel) {
    auto result = std::make_shared<Communicator>();
    MPI_Comm_rank(channel->comm, &result->rank_);
    MPI_Comm_size(channel->comm, &result->size_);

    MPI_Comm node{};
    int node_size = 0;
    MPI_Comm_split_type(channel->comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node);
    MPI_Comm_rank(node, &result->node_rank_);
    MPI_Comm_size(node, &node_size);
    cpu_set_t mine;
    CPU_ZERO(&mine);
    sched_getaffinity(0, sizeof mine, &mine);
    std::vector<cpu_set_t> masks(node_size);
    MPI_Allgather(&mine, sizeof mine, MPI_BYTE, masks.data(), sizeof mine, MPI_BYTE, node);
    MPI_Comm_free(&node);
    int sharers = 0;
    for (cpu_set_t& mask : masks) {
        CPU_AND(&mask, &mask, &mine);
        sharers += CPU_COUNT(&mask) > 0 ? 1 : 0;
    }
    result->core_sharers_ = std::max(sharers, 1);
    result->channel_ = std::move(channel);
    return result;
}

std::shared_ptr<Communicator> Communicator::world() {
    if (mpi_ended()) throw std::runtime_error("MPI has already been finalised.");
    if (!mpi_started()) {
        int provided = 0;
        MPI_Init_thread(nullptr, nullptr, MPI_THREAD_SERIALIZED, &provided);
        Channel::started_mpi = true;
    }
    return over(Channel::duplicate(MPI_COMM_WORLD));
}

std::shared_ptr<Communicator> Communicator::adopt(int handle) {
    return over(Channel::duplicate(MPI_Comm_f2c(handle)));
}

std::shared_ptr<Communicator> Communicator::partition(int ranks) const {
    meet(text("partitions of ", ranks, " ranks"));
    auto result = std::make_shared<Communicator>(*this);
    if (ranks == size_) return result;
    MPI_Comm part{};
    MPI_Comm_split(channel_->comm, rank_ / ranks, rank_, &part);
    result->channel_ = Channel::duplicate(part);
    MPI_Comm_free(&part);
    result->rank_ = rank_ % ranks;
    result->size_ = ranks;
    return result;
}

bool Communicator::mpi_built() { return true; }

bool Communicator::mpi_started() {
    int started = 0;
    MPI_Initialized(&started);
    return started != 0;
}

bool Communicator::mpi_takes_device_memory() {
    // An extension of Open MPI and MPICH, which other libraries lack.
    const auto query = reinterpret_cast<int (*)()>(dlsym(RTLD_DEFAULT, "MPIX_Query_cuda_support"));
    return mpi_started() && query != nullptr && query() == 1;
}

void Communicator::shut_down(double patience) {
    if (Channel::all.empty() || Channel::process != getpid() || mpi_ended()) return;
    const auto channels = std::move(Channel::all);
    Channel::all.clear();
    const int count = static_cast<int>(channels.size());
    std::vector<Ballot> ballots(count, Ballot(exit_label));
    std::vector<MPI_Request> requests(count);
    for (int c = 0; c < count; ++c) channels[c]->cast(ballots[c], requests[c]);

    const double start = MPI_Wtime();
    for (int pending = count; pending > 0;) {
        int c = 0, done = 0;
        MPI_Testany(count, requests.data(), &c, &done, MPI_STATUS_IGNORE);
        if (done == 0) {
            if (MPI_Wtime() - start > patience) MPI_Abort(MPI_COMM_WORLD, 1);
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
            continue;
        }
        --pending;
        if (!ballots[c].unanimous()) {
            const std::string message = describe_discord(channels[c]->comm, exit_label);
            std::fprintf(stderr, "hoomdx: %s\n", message.c_str());
            std::this_thread::sleep_for(std::chrono::seconds(1));  // the others flush their files
            MPI_Abort(MPI_COMM_WORLD, 1);
        }
    }
    if (Channel::started_mpi) MPI_Finalize();
}

void Communicator::abort() const {
    if (channel_) MPI_Abort(channel_->comm, 1);
    std::_Exit(1);
}

void Communicator::reduce(std::string_view label, std::span<double> maxima,
                          std::span<double> sums) const {
    if (size_ == 1) return;
    std::vector<ExactSum> exact;
    if (sums.size() <= most_sums)
        std::ranges::transform(sums, std::back_inserter(exact), ExactSum::of);
    reduce(label, maxima, exact, {});
    std::ranges::transform(exact, sums.begin(), &ExactSum::value);
    if (sums.size() <= most_sums) return;
    ++traffic.collectives;
    MPI_Allreduce(MPI_IN_PLACE, sums.data(), static_cast<int>(sums.size()), MPI_DOUBLE, MPI_SUM,
                  channel_->comm);
}

void Communicator::reduce(std::string_view label, std::span<double> maxima,
                          std::span<ExactSum> sums, const std::function<void()>& meanwhile) const {
    if (size_ == 1) return;
    if (maxima.size() > most_maxima) throw std::logic_error("Too many maxima for one reduction.");
    for (; sums.size() > most_sums; sums = sums.subspan(most_sums)) {
        reduce(label, {}, sums.first(most_sums), {});
    }
    if (mpi_ended()) throw std::runtime_error("MPI has already been finalised.");
    require_allowed_thread();
    Channel::Vote vote{label, Ballot(label), {}};
    std::ranges::copy(maxima, vote.ballot.maxima.begin());
    std::ranges::copy(sums, vote.ballot.sums.begin());
    ++traffic.collectives;
    channel_->cast(vote.ballot, vote.request);
    std::exception_ptr failure;
    channel_->pending = &vote;
    try {
        if (meanwhile) meanwhile();
    } catch (...) {
        failure = std::current_exception();
    }
    channel_->pending = nullptr;
    const double start = MPI_Wtime();
    MPI_Wait(&vote.request, MPI_STATUS_IGNORE);
    traffic.collective_seconds += MPI_Wtime() - start;
    if (failure) std::rethrow_exception(failure);
    channel_->require_unanimous(vote);
    std::copy_n(vote.ballot.maxima.begin(), maxima.size(), maxima.begin());
    std::copy_n(vote.ballot.sums.begin(), sums.size(), sums.begin());
}

std::vector<std::string> Communicator::share(std::string_view label,
                                             const std::string& mine) const {
    if (size_ == 1) return {mine};
    meet(label);
    return all_texts(channel_->comm, size_, mine);
}

std::shared_ptr<void> Communicator::post(std::span<const Message<const void*>> sends,
                                         std::span<const Message<void*>> receives,
                                         int row_bytes) const {
    const RowType row(row_bytes);
    auto posted = std::make_shared<Requests>(sends.size() + receives.size());
    MPI_Request* request = posted->all.data();
    for (const auto& m : receives) {
        MPI_Irecv(m.data, m.rows, row.type, m.rank, m.tag, channel_->comm, request++);
    }
    for (const auto& m : sends) {
        MPI_Isend(m.data, m.rows, row.type, m.rank, m.tag, channel_->comm, request++);
    }
    traffic.messages += sends.size();
    for (const auto& m : sends) traffic.bytes += static_cast<std::uint64_t>(m.rows) * row_bytes;
    return posted;
}

void Communicator::await(const std::shared_ptr<void>& posted) const {
    std::vector<MPI_Request> requests = std::move(static_cast<Requests*>(posted.get())->all);
    // A neighbour that is out of step will never answer, which only the pending vote can show.
    const int count = static_cast<int>(requests.size());
    for (int done = 0, voted = 0; channel_->pending != nullptr && done == 0 && voted == 0;) {
        MPI_Test(&channel_->pending->request, &voted, MPI_STATUS_IGNORE);
        if (voted != 0) channel_->require_unanimous(*channel_->pending);
        MPI_Testall(count, requests.data(), &done, MPI_STATUSES_IGNORE);
    }
    MPI_Waitall(count, requests.data(), MPI_STATUSES_IGNORE);
}

}  // namespace hx
