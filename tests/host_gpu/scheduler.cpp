// Runs a block's threads as fibres. Each goes as far as it can before another starts, and warps take their
// turns in a shuffled order: the least kind schedule that a GPU is allowed, so a missing barrier shows.
//
// Built without AddressSanitizer, which cannot follow the switches between stacks.
#include <sys/mman.h>
#include <ucontext.h>

#include <algorithm>
#include <numeric>
#include <random>

#include "host_cuda.h"

dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace host {
namespace {
constexpr size_t STACK_BYTES = 128 << 10;
enum State { RUNNABLE, AT_EXCHANGE, AT_BARRIER, DONE };

struct Fibre {
    void* resume[5];
    State state;
    bool started;
    dim3 index;
};
struct Warp {
    uint64_t offered[32], agreed[32];
};

Fibre fibres[1024];
Warp warps[32];
void* scheduler[5];
int current;
const std::function<void()>* body;
std::minstd_rand random_numbers(1);

[[gnu::noipa]] void jump(void** target) { __builtin_longjmp(target, 1); }

[[gnu::noipa]] void suspend(State state) {
    fibres[current].state = state;
    if (!__builtin_setjmp(fibres[current].resume)) jump(scheduler);
}

void fibre_main() {
    while (true) {
        (*body)();
        suspend(DONE);
    }
}

[[gnu::noipa]] void start_fibre() {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {mmap(nullptr, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 0, STACK_BYTES};
    makecontext(&context, fibre_main, 0);
    fibres[current].started = true;
    setcontext(&context);
}

[[gnu::noipa]] void resume(int thread) {
    current = thread;
    threadIdx = fibres[thread].index;
    if (__builtin_setjmp(scheduler)) return;
    if (fibres[current].started) jump(fibres[current].resume);
    start_fibre();
}

// Until the warp's lanes are all at a barrier or done, or one of them gives way. False on a divergent exchange.
bool run_warp(int warp, int lanes) {
    Fibre* first = fibres + 32 * warp;
    while (true) {
        int exchanging = 0, runnable = 0;
        for (int lane = 0, start = random_numbers() % lanes; lane < lanes; ++lane) {
            int thread = 32 * warp + (start + lane) % lanes;
            if (fibres[thread].state == RUNNABLE) resume(thread);
            exchanging += fibres[thread].state == AT_EXCHANGE;
            runnable += fibres[thread].state == RUNNABLE;
        }
        if (runnable || !exchanging) return true;
        if (exchanging != 32) return false;
        std::copy_n(warps[warp].offered, 32, warps[warp].agreed);
        for (int lane = 0; lane < 32; ++lane) first[lane].state = RUNNABLE;
    }
}

const char* run_block(int threads) {
    std::vector<int> order((threads + 31) / 32);
    std::iota(order.begin(), order.end(), 0);
    auto count = [&](State state) { return std::count_if(fibres, fibres + threads, [=](Fibre& fibre) { return fibre.state == state; }); };
    while (true) {
        for (int thread = 0; thread < threads; ++thread) fibres[thread].state = RUNNABLE;
        while (count(RUNNABLE)) {
            std::shuffle(order.begin(), order.end(), random_numbers);
            for (int warp : order)
                if (!run_warp(warp, std::min(32, threads - 32 * warp))) return "a warp exchange that not all 32 lanes reached";
        }
        if (count(DONE) == threads) return nullptr;
        if (count(DONE)) return "a barrier that not all threads reached";
    }
}
}  // namespace

void barrier() { suspend(AT_BARRIER); }
int lane() { return current % 32; }

void maybe_yield() {
    if (random_numbers() % 2) suspend(RUNNABLE);
}

const uint64_t* exchange(uint64_t value) {
    warps[current / 32].offered[lane()] = value;
    suspend(AT_EXCHANGE);
    return warps[current / 32].agreed;
}

const char* run_grid(dim3 grid, dim3 block, const std::function<void()>& thread) {
    gridDim = grid, blockDim = block, body = &thread;
    unsigned threads = block.x * block.y * block.z;
    for (unsigned at = 0; at < threads; ++at) fibres[at].index = {at % block.x, at / block.x % block.y, at / block.x / block.y};
    std::vector<unsigned> blocks(grid.x * grid.y * grid.z);
    std::iota(blocks.begin(), blocks.end(), 0);
    std::shuffle(blocks.begin(), blocks.end(), random_numbers);
    for (unsigned at : blocks) {
        blockIdx = {at % grid.x, at / grid.x % grid.y, at / grid.x / grid.y};
        if (const char* problem = run_block(threads)) {
            for (Fibre& fibre : fibres) fibre.started = false;
            return problem;
        }
    }
    return nullptr;
}

std::vector<Kernel>& kernels() {
    static std::vector<Kernel> all;
    return all;
}
}  // namespace host
