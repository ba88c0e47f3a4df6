// What nvcc gives a .cu file, for g++. Included ahead of the real kernel sources.
#pragma once
#include <cmath>
#include <cstdint>
#include <cstring>
#include <functional>
#include <tuple>
#include <type_traits>
#include <vector>

struct dim3 { unsigned x, y, z; };
extern dim3 threadIdx, blockIdx, blockDim, gridDim;

#define __global__
#define __device__
#define __launch_bounds__(...)
// Blocks run one at a time, so a static is shared memory, and AddressSanitizer fences it like any global.
#define __shared__ static

namespace host {
void barrier();
// Waits for all 32 lanes, and gives what each of them passed.
const uint64_t* exchange(uint64_t value);
int lane();
// Lets other threads in, as may happen between any two memory operations.
void maybe_yield();
// Runs every thread of every block. Gives null, or what went wrong.
const char* run_grid(dim3 grid, dim3 block, const std::function<void()>& thread);

struct Kernel {
    const char* name;
    size_t argument_bytes;
    std::vector<size_t> pointer_offsets;
    std::function<std::function<void()>(const char*)> bind;
};
std::vector<Kernel>& kernels();

// Takes the parameter layout from the kernel's own C++ type.
template <class... Parameters>
bool enrol(const char* name, void (*function)(Parameters...)) {
    std::vector<size_t> offsets, pointers;
    size_t end = 0;
    auto place = [&](size_t size, bool is_pointer) {
        offsets.push_back((end + size - 1) / size * size);
        if (is_pointer) pointers.push_back(offsets.back());
        end = offsets.back() + size;
    };
    (place(sizeof(Parameters), std::is_pointer_v<Parameters>), ...);
    kernels().push_back({name, end, pointers, [=](const char* buffer) -> std::function<void()> {
        std::tuple<Parameters...> values;
        size_t index = 0;
        std::apply([&](auto&... value) { (std::memcpy(&value, buffer + offsets[index++], sizeof value), ...); }, values);
        return [=] { std::apply(function, values); };
    }});
    return true;
}
}  // namespace host

inline void __syncthreads() { host::barrier(); }

inline long long __shfl_up_sync(unsigned, long long value, int step) {
    const uint64_t* lanes = host::exchange(value);
    return host::lane() >= step ? lanes[host::lane() - step] : value;
}

inline unsigned __ballot_sync(unsigned, bool vote) {
    const uint64_t* lanes = host::exchange(vote);
    unsigned votes = 0;
    for (int lane = 0; lane < 32; ++lane) votes |= unsigned(lanes[lane]) << lane;
    return votes;
}

inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a > b ? a : b; }
inline int __clz(unsigned bits) { return bits ? __builtin_clz(bits) : 32; }

inline float __uint_as_float(unsigned bits) {
    float value;
    std::memcpy(&value, &bits, sizeof value);
    return value;
}

template <class T, class Combine>
T atomically(T* address, Combine combine) {
    host::maybe_yield();
    T old = *address;
    *address = combine(old);
    return old;
}
template <class T> T atomicAdd(T* address, T value) { return atomically(address, [=](T old) { return old + value; }); }
inline int atomicMin(int* address, int value) { return atomically(address, [=](int old) { return min(old, value); }); }
inline int atomicMax(int* address, int value) { return atomically(address, [=](int old) { return max(old, value); }); }
