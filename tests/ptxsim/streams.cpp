#include "streams.hpp"

#include <bit>
#include <list>
#include <utility>

#include "counters.hpp"
#include "fault.hpp"

struct CUstream_st {
    bool blocking = true;  // ordered with the default stream
    std::shared_ptr<ptxsim::Task> last;
};

struct CUevent_st {
    std::shared_ptr<ptxsim::Task> task;
};

namespace ptxsim {
namespace {

/// The default stream comes first.
std::list<CUstream_st>& streams() {
    static auto* const all = new std::list<CUstream_st>(1);
    return *all;
}

CUstream_st& find(cudaStream_t stream) {
    const bool is_default = std::bit_cast<std::uintptr_t>(stream) <= 2;  // legacy or per thread
    return is_default ? streams().front() : *stream;
}

void complete(const std::shared_ptr<Task>& goal) {
    static double clock = 0;
    for (std::vector stack{goal}; !stack.empty();) {
        const std::shared_ptr<Task> task = stack.back();
        if (task && !task->after.empty()) {
            stack.push_back(std::move(task->after.back()));
            task->after.pop_back();
            continue;
        }
        stack.pop_back();
        if (task && !task->done()) task->ended_at = clock += std::exchange(task->work, nullptr)();
    }
}

std::shared_ptr<Task> marker(cudaStream_t stream) {
    return enqueue(stream, [] { return 0.0; });
}

/// A program that keeps asking is waiting, and must get there in the end.
cudaError_t poll(const std::shared_ptr<Task>& task) {
    if (!task || task->done()) return cudaSuccess;
    if (++task->polls < 1000) return cudaErrorNotReady;
    ++counters().synchronizations;
    complete(task);
    return cudaSuccess;
}

}  // namespace

std::shared_ptr<Task> enqueue(cudaStream_t stream, std::function<double()> work) {
    CUstream_st &mine = find(stream), &legacy = streams().front();
    auto task = std::make_shared<Task>();
    task->work = std::move(work);
    for (const CUstream_st& other : streams()) {
        const bool implied =
            mine.blocking && other.blocking && (&mine == &legacy || &other == &legacy);
        if ((&other == &mine || implied) && other.last) task->after.push_back(other.last);
    }
    return mine.last = task;
}

void synchronize(cudaStream_t stream) {
    ++counters().synchronizations;
    complete(marker(stream));
}

void synchronize_device() {
    ++counters().synchronizations;
    for (const CUstream_st& stream : streams()) complete(stream.last);
}

std::unique_lock<std::recursive_mutex> lock() {
    static auto* const mutex = new std::recursive_mutex;
    return std::unique_lock(*mutex);
}

}  // namespace ptxsim

using namespace ptxsim;

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned flags) {
    const auto held = lock();
    *stream = &streams().emplace_back();
    (*stream)->blocking = (flags & cudaStreamNonBlocking) == 0;
    return cudaSuccess;
}

cudaError_t cudaStreamCreate(cudaStream_t* stream) { return cudaStreamCreateWithFlags(stream, 0); }
cudaError_t cudaStreamDestroy(cudaStream_t) { return cudaSuccess; }  // its work still completes

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
    const auto held = lock();
    synchronize(stream);
    return cudaSuccess;
}

cudaError_t cudaDeviceSynchronize() {
    const auto held = lock();
    synchronize_device();
    return cudaSuccess;
}

cudaError_t cudaStreamQuery(cudaStream_t stream) {
    const auto held = lock();
    return poll(find(stream).last);
}

cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned) {
    const auto held = lock();
    marker(stream)->after.push_back(event->task);
    return cudaSuccess;
}

cudaError_t cudaEventCreate(cudaEvent_t* event) {
    *event = new CUevent_st;
    return cudaSuccess;
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned) {
    return cudaEventCreate(event);
}

cudaError_t cudaEventDestroy(cudaEvent_t event) {
    const auto held = lock();
    delete event;
    return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
    const auto held = lock();
    event->task = marker(stream);
    return cudaSuccess;
}

cudaError_t cudaEventQuery(cudaEvent_t event) {
    const auto held = lock();
    return poll(event->task);
}

cudaError_t cudaEventSynchronize(cudaEvent_t event) {
    const auto held = lock();
    ++counters().synchronizations;
    complete(event->task);
    return cudaSuccess;
}

cudaError_t cudaEventElapsedTime(float* milliseconds, cudaEvent_t start, cudaEvent_t end) {
    const auto held = lock();
    if (!start->task || !end->task) return report(cudaErrorInvalidResourceHandle);
    if (!start->task->done() || !end->task->done()) return cudaErrorNotReady;
    *milliseconds = static_cast<float>(1e3 * (end->task->ended_at - start->task->ended_at));
    return cudaSuccess;
}

/// Work that is still queued is counted before the reset, and waiting for it is not counted.
extern "C" const char* ptxsim_counters(int reset) {
    const auto held = lock();
    static std::string text;
    synchronize_device();
    --counters().synchronizations;
    text = counters().json();
    if (reset != 0) {
        counters() = {};
        counters().counting_sectors = true;
    }
    return text.c_str();
}
