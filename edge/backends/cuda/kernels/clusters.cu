// Morphology, connected components and their statistics. Gives what edge/backends/cpu/clusters.py gives.
//
// `parents` is a union-find forest over pixel indices, with -1 for background. A root is its set's lowest index.
#include "common.cuh"

constexpr int STATS = 6;  // x0, y0, x1, y1, hits, energy

// Dilates the hits down and to the right, by a square of side `merge`, and starts the forest.
// A row of the tile is two ballots, so both directions are a few bit operations on shared words.
extern "C" __global__ void dilate(const u8* __restrict__ mask, int rows, int cols, int merge, int* __restrict__ parents) {
    __shared__ unsigned widened[TILE_ROWS + MAX_MERGE_PX - 1];
    int x = pixel_x(), lane = threadIdx.x, top = int(blockIdx.y) * TILE_ROWS - (merge - 1);
    for (int row = threadIdx.y; row < TILE_ROWS + merge - 1; row += TILE_ROWS) {
        int y = top + row;
        bool inside = y >= 0 && y < rows;
        u64 before = __ballot_sync(ALL_LANES, inside && x >= WARP && lane > WARP - merge && mask[y * cols + x - WARP]);
        u64 hits = u64(__ballot_sync(ALL_LANES, inside && x < cols && mask[y * cols + x])) << WARP | before;
        u64 reach = (hits >> (WARP + lane - (merge - 1))) & ((1u << merge) - 1);
        unsigned wide = __ballot_sync(ALL_LANES, reach != 0);
        if (lane == 0) widened[row] = wide;
    }
    __syncthreads();  // every row is widened
    if (x >= cols || pixel_y() >= rows) return;
    unsigned set = 0;
    for (int row = 0; row < merge; ++row) set |= widened[threadIdx.y + row];
    // Each pixel points at the start of its run within the warp, which keeps the trees of a bright band shallow.
    int run_start = WARP - __clz(~set & ((1u << lane) - 1));
    parents[pixel_y() * cols + x] = set >> lane & 1 ? pixel_y() * cols + x - lane + run_start : -1;
}

// Other threads lower parents meanwhile, so each must be read afresh.
__device__ inline int root_of(const volatile int* parents, int pixel) {
    for (int parent = parents[pixel]; parent != pixel; parent = parents[pixel]) pixel = parent;
    return pixel;
}

__device__ inline void unite(int* parents, int first, int second) {
    while (true) {
        first = root_of(parents, first), second = root_of(parents, second);
        if (first == second) return;
        int low = min(first, second), high = max(first, second);
        int was = atomicMin(&parents[high], low);
        if (was == high) return;
        // Another thread linked `high` first. Whatever it was linked to must join too.
        first = was, second = low;
    }
}

extern "C" __global__ void join_neighbours(int* parents, int rows, int cols) {
    int x = pixel_x(), y = pixel_y(), pixel = y * cols + x;
    if (x >= cols || y >= rows || parents[pixel] < 0) return;
    bool left = x > 0 && parents[pixel - 1] >= 0;
    if (left && threadIdx.x == 0) unite(parents, pixel, pixel - 1);
    if (y == 0) return;
    int above = pixel - cols;
    bool up = parents[above] >= 0, up_left = x > 0 && parents[above - 1] >= 0;
    // What the pixel to the left touches too is left to it.
    if (up) {
        if (!left) unite(parents, pixel, above);
    } else {
        if (up_left && !left) unite(parents, pixel, above - 1);
        if (x + 1 < cols && parents[above + 1] >= 0) unite(parents, pixel, above + 1);
    }
}

// Gives each root a row of `stats`. counts[0] counts them all, so the host can tell that some did not fit.
extern "C" __global__ void number_roots(int* parents, int rows, int cols, int* __restrict__ slots, int* __restrict__ stats,
                                        int capacity, int* counts) {
    int x = pixel_x(), y = pixel_y(), pixel = y * cols + x;
    if (x >= cols || y >= rows || parents[pixel] < 0) return;
    int root = parents[pixel] = root_of(parents, pixel);
    if (root != pixel) return;
    int slot = slots[pixel] = atomicAdd(&counts[0], 1);
    if (slot >= capacity) return;
    int* row = stats + STATS * slot;
    row[0] = cols, row[1] = rows, row[2] = row[3] = row[4] = row[5] = 0;
}

extern "C" __global__ void measure_clusters(const u8* __restrict__ mask, const int* __restrict__ parents, const int* __restrict__ slots,
                                            int rows, int cols, int* stats, int capacity) {
    int x = pixel_x(), y = pixel_y(), pixel = y * cols + x;
    if (x >= cols || y >= rows || !mask[pixel]) return;
    int slot = slots[parents[pixel]];
    if (slot >= capacity) return;
    int* row = stats + STATS * slot;
    atomicMin(row + 0, x), atomicMin(row + 1, y), atomicMax(row + 2, x + 1), atomicMax(row + 3, y + 1);
    atomicAdd(row + 4, 1), atomicAdd(row + 5, int(mask[pixel]));
}

// Copies the clusters that are large or may go on to `kept`, counts them in counts[1], and notes their rows in `numbers`.
extern "C" __global__ void select_clusters(const int* __restrict__ stats, int capacity, int rows, int merge, int min_area,
                                           int* counts, int* __restrict__ numbers, int* __restrict__ kept, int kept_capacity) {
    int slot = blockIdx.x * blockDim.x + threadIdx.x;
    if (slot >= min(counts[0], capacity)) return;
    const int* row = stats + STATS * slot;
    if (row[4] < min_area && row[1] >= merge && row[3] <= rows - merge) return;
    int number = numbers[slot] = atomicAdd(&counts[1], 1);
    if (number < kept_capacity)
        for (int field = 0; field < STATS; ++field) kept[STATS * number + field] = row[field];
}

// For the first and the last `merge` rows: each hit's row of `kept`, and -1 elsewhere.
extern "C" __global__ void label_edges(const u8* __restrict__ mask, const int* __restrict__ parents, const int* __restrict__ slots,
                                       const int* __restrict__ numbers, int capacity, int rows, int cols, int merge,
                                       int* __restrict__ edges) {
    int x = pixel_x(), edge_row = pixel_y();
    if (x >= cols || edge_row >= 2 * merge) return;
    int y = edge_row < merge ? edge_row : rows - 2 * merge + edge_row;
    int slot = y >= 0 && y < rows && mask[y * cols + x] ? slots[parents[y * cols + x]] : capacity;
    edges[edge_row * cols + x] = slot < capacity ? numbers[slot] : -1;
}
