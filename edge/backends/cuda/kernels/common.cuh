// Shared by all kernels. Names in capitals come from the Python side as -D options, so each has one home.
// Compiled with --fmad=false: every float operation rounds as on the CPU, and results agree bit for bit.
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned long long u64;
typedef long long i64;

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;

// Kernels with one thread for each pixel run in blocks of one warp by TILE_ROWS.
__device__ inline int pixel_x() { return blockIdx.x * WARP + threadIdx.x; }
__device__ inline int pixel_y() { return blockIdx.y * TILE_ROWS + threadIdx.y; }

__device__ inline float decode(unsigned code) { return __uint_as_float(code << 15); }

// Every lane of the warp must call this.
__device__ inline i64 warp_prefix_sum(i64 value, int lane) {
    for (int step = 1; step < WARP; step *= 2) {
        i64 earlier = __shfl_up_sync(ALL_LANES, value, step);
        if (lane >= step) value += earlier;
    }
    return value;
}

// What is summed over a box to find its background. Index 0 is the sampled rows; 1 is all rows, if those were blank.
struct BackgroundSums {
    u64 codes[2], lit[2], roots, valid;
};

__device__ inline float reference_of(const BackgroundSums& sums) {
    int pass = sums.lit[0] ? 0 : 1;
    return decode(unsigned(sums.codes[pass] / sums.lit[pass]));
}
