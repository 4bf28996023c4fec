#include "streams.hpp"

#include <bit>
#include <list>
#include <set>
#include <utility>

#include "counters.hpp"
#include "fault.hpp"

/// Where a stream or an event stands in a capture.
struct Captured {
    cudaGraph_t graph = nullptr;
    std::set<std::size_t> nodes;  // that what comes next depends on
};

struct CUstream_st {
    bool blocking = true;  // ordered with the default stream
    std::shared_ptr<ptxsim::Task> last;
    Captured captured;
    bool began_capture = false;
};

struct CUevent_st {
    std::shared_ptr<ptxsim::Task> task;
    Captured captured;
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

std::shared_ptr<Task> marker(cudaStream_t stream, const std::shared_ptr<Task>& also_after = {}) {
    extend(stream, [&](Tasks earlier) {
        earlier.push_back(also_after);
        return add_task({}, earlier);
    });
    return find(stream).last;
}

/// A program that keeps asking is waiting, and must get there in the end.
cudaError_t poll(const std::shared_ptr<Task>& task) {
    if (!task || task->done()) return cudaSuccess;
    if (++task->polls < 1000) return cudaErrorNotReady;
    ++counters().synchronizations;
    complete({task});
    return cudaSuccess;
}

}  // namespace

void extend(cudaStream_t stream, const std::function<std::shared_ptr<Task>(const Tasks&)>& add) {
    CUstream_st &mine = find(stream), &legacy = streams().front();
    Tasks earlier;
    for (const CUstream_st& other : streams()) {
        const bool implied =
            mine.blocking && other.blocking && (&mine == &legacy || &other == &legacy);
        if (&other != &mine && !implied) continue;
        if (other.captured.graph != nullptr) fail("a stream is waited for during a capture of it");
        earlier.push_back(other.last);
    }
    mine.last = add(earlier);
}

void enqueue(cudaStream_t stream, Work work) {
    Captured& captured = find(stream).captured;
    if (captured.graph == nullptr)
        return extend(stream,
                      [&](const Tasks& earlier) { return add_task(std::move(work), earlier); });
    captured.nodes = {
        captured.graph->add(std::move(work), {captured.nodes.begin(), captured.nodes.end()})
            ->index};
}

void forbid_in_capture(const char* what) {
    for (const CUstream_st& stream : streams()) {
        if (stream.captured.graph != nullptr) fail(what, " during a capture");
    }
}

void synchronize(cudaStream_t stream) {
    ++counters().synchronizations;
    complete({marker(stream)});
}

void synchronize_device() {
    forbid_in_capture("the device is waited for");
    ++counters().synchronizations;
    Tasks all;
    for (const CUstream_st& stream : streams()) all.push_back(stream.last);
    complete(all);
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
    Captured& mine = find(stream).captured;
    const Captured& theirs = event->captured;
    if (theirs.graph == nullptr) {
        marker(stream, event->task);
        return cudaSuccess;
    }
    if (mine.graph != nullptr && mine.graph != theirs.graph) fail("an event joins two captures");
    mine.graph = theirs.graph;
    mine.nodes.insert(theirs.nodes.begin(), theirs.nodes.end());
    return cudaSuccess;
}

cudaError_t cudaStreamBeginCapture(cudaStream_t stream, cudaStreamCaptureMode) {
    const auto held = lock();
    CUstream_st& mine = find(stream);
    if (&mine == &streams().front()) fail("the default stream cannot be captured");
    if (mine.captured.graph != nullptr) fail("a stream is being captured already");
    mine.captured = {new CUgraph_st, {}};
    mine.began_capture = true;
    return cudaSuccess;
}

cudaError_t cudaStreamEndCapture(cudaStream_t stream, cudaGraph_t* graph) {
    const auto held = lock();
    CUstream_st& mine = find(stream);
    if (!std::exchange(mine.began_capture, false))
        fail("a stream ends a capture that it did not begin");
    *graph = mine.captured.graph;
    std::set<std::size_t> joined = mine.captured.nodes;
    for (std::size_t k = (*graph)->nodes.size(); k-- > 0;) {
        if (!joined.contains(k)) fail("a capture has a fork that is not joined");
        joined.insert((*graph)->nodes[k]->after.begin(), (*graph)->nodes[k]->after.end());
    }
    for (CUstream_st& each : streams()) {
        if (each.captured.graph == *graph) each.captured = {};
    }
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
    event->captured = find(stream).captured;
    event->task = event->captured.graph == nullptr ? marker(stream) : nullptr;
    return cudaSuccess;
}

cudaError_t cudaEventQuery(cudaEvent_t event) {
    const auto held = lock();
    return poll(event->task);
}

cudaError_t cudaEventSynchronize(cudaEvent_t event) {
    const auto held = lock();
    ++counters().synchronizations;
    complete({event->task});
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
