// Backgrounds of boxes, and the networks' input. The twin of edge/stream/levels.py.
#include "common.cuh"

// Visits the codes on every `step`th row of box blockIdx.y. Warps take rows in turn, so each read is coalesced.
template <class Visit>
__device__ inline void for_each_code(const u16* codes, int rows, int cols, const int* boxes, int step, Visit visit) {
    const int* box = boxes + 4 * blockIdx.y;
    int x0 = max(box[0], 0), y0 = max(box[1], 0), x1 = min(box[2], cols), y1 = min(box[3], rows);
    for (int y = y0 + int(blockIdx.z * TILE_ROWS + threadIdx.y) * step; y < y1; y += gridDim.z * TILE_ROWS * step)
        for (int x = x0 + pixel_x(); x < x1; x += gridDim.x * WARP) visit(codes[y * cols + x]);
}

__device__ inline void add_across_warp(u64* total, i64 value) {
    value = warp_prefix_sum(value, threadIdx.x);
    if (threadIdx.x == WARP - 1 && value) atomicAdd(total, u64(value));
}

extern "C" __global__ void sum_codes(const u16* __restrict__ codes, int rows, int cols, const int* __restrict__ boxes,
                                     int row_step, int pass, BackgroundSums* all_sums) {
    BackgroundSums& sums = all_sums[blockIdx.y];
    if (pass == 1 && sums.lit[0]) return;
    i64 total = 0, lit = 0;
    for_each_code(codes, rows, cols, boxes, pass ? 1 : row_step, [&](int code) {
        if (code > DARKEST) total += code, ++lit;
    });
    add_across_warp(&sums.codes[pass], total);
    add_across_warp(&sums.lit[pass], lit);
}

extern "C" __global__ void sum_roots(const u16* __restrict__ codes, int rows, int cols, const int* __restrict__ boxes,
                                     int row_step, BackgroundSums* all_sums) {
    BackgroundSums& sums = all_sums[blockIdx.y];
    if (!sums.lit[0] && !sums.lit[1]) return;
    float gain = 1.0f / reference_of(sums);
    i64 roots = 0, valid = 0;
    for_each_code(codes, rows, cols, boxes, sums.lit[0] ? row_step : 1, [&](int code) {
        roots += int(fminf(sqrtf(decode(code) * gain), float(MAX_ROOT)) * float(ROOT_STEPS));
        valid += code != 0;
    });
    add_across_warp(&sums.roots, roots);
    add_across_warp(&sums.valid, valid);
}

extern "C" __global__ void finish_backgrounds(const BackgroundSums* __restrict__ all_sums, int count, float* backgrounds) {
    int box = blockIdx.x * blockDim.x + threadIdx.x;
    if (box >= count) return;
    const BackgroundSums& sums = all_sums[box];
    float background = 1.0f;
    if (sums.valid) {
        float mean_root = float(sums.roots > sums.valid ? sums.roots : sums.valid) / float(sums.valid) / float(ROOT_STEPS);
        background = mean_root * mean_root * reference_of(sums);
    }
    backgrounds[box] = background;
}

// Square box blockIdx.z, as `size` x `size` levels, straight into an engine's input.
extern "C" __global__ void gather_levels(const u16* __restrict__ codes, int rows, int cols, const int* __restrict__ boxes,
                                         const float* __restrict__ backgrounds, int size, float* __restrict__ levels) {
    int col = pixel_x(), row = pixel_y();
    if (col >= size || row >= size) return;
    const int* box = boxes + 4 * blockIdx.z;
    int side = box[2] - box[0];
    int x0 = box[0] + col * side / size, x1 = box[0] + (col + 1) * side / size;
    int y0 = box[1] + row * side / size, y1 = box[1] + (row + 1) * side / size;
    float knee = float(KNEE) * backgrounds[blockIdx.z];
    int total = 0;
    for (int y = max(y0, 0); y < min(y1, rows); ++y)
        for (int x = max(x0, 0); x < min(x1, cols); ++x) {
            u16 code = codes[y * cols + x];
            float amplitude = decode(code);
            if (code) total += max(int(amplitude / (amplitude + knee) * 255.0f), 1);
        }
    int level = int(float(total) / float((x1 - x0) * (y1 - y0)));
    levels[(blockIdx.z * size + row) * size + col] = float(level) * float(1.0 / 255);
}
