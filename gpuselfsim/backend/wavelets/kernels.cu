// One block for each tile of LEAVES values of a row. A random number is a function of its place,
// so a block draws the few coarse coefficients above its tile again, and waits for no other block.

constexpr int DEPTH = 10;
static_assert(LEAVES == 1 << DEPTH);

struct Tile {
    i64 row, start;
    int width;
    __device__ Tile(i64 n) {
        const i64 tiles = (n + LEAVES - 1) / LEAVES;
        row = blockIdx.x / tiles;
        start = blockIdx.x % tiles * LEAVES;
        width = lesser<i64>(n - start, LEAVES);
    }
    // The nodes of 2**level values that meet the tile.
    __device__ int nodes(int level) const { return ((width - 1) >> level) + 1; }
};

// z[i] becomes normal number first + i of the stream, for i < count.
__device__ inline void fill_normals(Stream stream, i64 first, int count, real* z) {
    for (int i = 2 * threadIdx.x - first % 2; i < count; i += 2 * THREADS) {
        real even, odd;
        box_muller(stream((first + i) / 2), even, odd);
        if (i >= 0) z[i] = even;
        if (i + 1 < count) z[i + 1] = odd;
    }
}

// With no roots given, it draws them. Each `share` rows have a row of `parameters`: the spread of
// their roots, then one for each level, which for BETA is 1 / shape.
KERNEL cascade(COUNTER, const real* roots, i64 given, real mean, i64 law,
               const real* parameters, i64 share, i64 levels, i64 n, real* out) {
    __shared__ real nodes[2][LEAVES], z[LEAVES / 2];
    const Tile tile(n);
    const Stream stream = STREAM(tile.row);
    const int t = threadIdx.x, depth = lesser<i64>(levels, DEPTH);
    parameters += tile.row / share * (levels + 1) + 1;
    const real spread = parameters[-1];
    if (t < levels - depth) {
        const Stream own = stream.purpose(levels - t);
        const i64 k = tile.start >> (levels - t);
        z[t] = law == BETA ? beta(own(k), parameters[t]) : normal(own, k);
    }
    __syncthreads();
    for (int i = t; i < tile.nodes(depth); i += THREADS) {
        const i64 k = (tile.start >> levels) + i;
        real node = given ? roots[tile.row * given + k] : spread * normal(stream, k);
        if (!given) node = law == BETA ? mean * exp(node - spread * spread / 2) : node + mean;
        for (int above = 0; above < levels - depth; ++above) {
            const real detail = z[above] * (law == BETA ? node : parameters[above]);
            node += tile.start >> (levels - above - 1) & 1 ? -detail : detail;
        }
        nodes[depth % 2][i] = node;
    }
    __syncthreads();
    for (int level = depth; level > 0; --level) {
        const Stream own = stream.purpose(level);
        const i64 first = tile.start >> level;
        const real parameter = parameters[levels - level];
        if (law != BETA) fill_normals(own, first, tile.nodes(level), z);
        __syncthreads();
        for (int i = t; i < tile.nodes(level); i += THREADS) {
            const real node = nodes[level % 2][i];
            const real detail = law == BETA ? beta(own(first + i), parameter) * node : z[i] * parameter;
            nodes[1 - level % 2][2 * i] = node + detail;
            nodes[1 - level % 2][2 * i + 1] = node - detail;
        }
        __syncthreads();
    }
    for (int i = t; i < tile.width; i += THREADS) out[tile.row * n + tile.start + i] = nodes[0][i];
}

KERNEL additions(COUNTER, const real* spreads, i64 share, i64 levels, real mean, i64 n, real* out) {
    __shared__ real steps[2][LEAVES], z[LEAVES + 1];
    const Tile tile(n);
    const Stream stream = STREAM(tile.row);
    const int t = threadIdx.x, depth = lesser<i64>(levels, DEPTH), above = levels - depth;
    spreads += tile.row / share * (levels + 1);
    if (t <= above) {
        const Stream own = stream.purpose(t);
        const i64 k = tile.start >> (levels - t);
        z[t] = (t ? normal(own, k + 1) - normal(own, k) : normal(own, 0)) * spreads[t];
    }
    __syncthreads();
    if (t == 0) {
        real step = 0;
        for (int level = 0; level <= above; ++level) step = step / 2 + z[level];
        steps[depth % 2][0] = step;
    }
    __syncthreads();
    for (int left = depth - 1; left >= 0; --left) {
        fill_normals(stream.purpose(levels - left), tile.start >> left, tile.nodes(left) + 1, z);
        __syncthreads();
        for (int i = t; i < tile.nodes(left); i += THREADS)
            steps[left % 2][i] = (z[i + 1] - z[i]) * spreads[levels - left] + steps[1 - left % 2][i / 2] / 2;
        __syncthreads();
    }
    for (int i = t; i < tile.width; i += THREADS)
        out[tile.row * n + tile.start + i] = steps[0][i] + mean;
}

struct Span { i64 first, last; };

// The coefficients, in whole pairs, that a tile needs `level` levels up. They may wrap around.
__device__ inline Span needed(const Tile& tile, int level, int taps) {
    Span span = {tile.start, tile.start + tile.width - 1};
    const int shift = taps / 2 - 1;
    for (int k = 0; k < level; ++k)
        span = {(((span.first + shift) >> 1) - shift) & ~1ll, (span.last + shift) >> 1 | 1};
    return span;
}

KERNEL synthesise_wavelets(COUNTER, const real* amplitude, i64 share, i64 levels, const real* filters,
                           i64 taps, real mean, i64 n, real* out) {
    __shared__ real smooth[2][LEAVES], detail[LEAVES];
    const Tile tile(n);
    const Stream stream = STREAM(tile.row);
    amplitude += tile.row / share << levels;
    Span span = needed(tile, levels, taps);
    for (int i = threadIdx.x; i <= span.last - span.first; i += THREADS)
        smooth[levels % 2][i] = normal(stream, 0) * amplitude[0];
    for (int level = levels; level > 0; --level) {
        const i64 count = 1ll << (levels - level);
        for (int i = 2 * threadIdx.x; i <= span.last - span.first; i += 2 * THREADS) {
            const i64 k = count + ((span.first + i) & (count - 1));
            real even, odd;
            box_muller(stream(k / 2), even, odd);
            detail[i] = (count > 1 ? even : odd) * amplitude[k];
            detail[i + 1] = odd * amplitude[k | 1];
        }
        __syncthreads();
        const Span next = needed(tile, level - 1, taps);
        for (int i = threadIdx.x; i <= next.last - next.first; i += THREADS) {
            const i64 place = next.first + i + taps / 2 - 1;
            real value = 0;
            for (int tap = place & 1, k = (place >> 1) - span.first; tap < taps; tap += 2, --k)
                value += filters[tap] * smooth[level % 2][k] + filters[taps + tap] * detail[k];
            smooth[1 - level % 2][i] = value;
        }
        span = next;
        __syncthreads();
    }
    for (int i = threadIdx.x; i < tile.width; i += THREADS)
        out[tile.row * n + tile.start + i] = smooth[0][i] + mean;
}

// Takes rows `depth` levels further, after the `done` levels of earlier launches. With several
// tiles a row, each leaves its share of the mean squares in `sums`, and its part of what remains in
// `smooth`. The launch that has one tile a row adds up the shares.
KERNEL energies(const real* x, i64 n, i64 tiles, const real* filters, i64 taps, i64 done, i64 depth,
                i64 levels, i64 parts, real* sums, real* smooth, double* out) {
    __shared__ real first[LEAVES + HALO], second[(LEAVES + HALO) / 2];
    const i64 row = blockIdx.x / tiles, tile = blockIdx.x % tiles;
    real *source = first, *target = second;
    int have = lesser<i64>(n - tile * LEAVES, LEAVES + HALO), own = LEAVES;
    for (int i = threadIdx.x; i < have; i += THREADS) first[i] = x[row * n + tile * LEAVES + i];
    sums += row * levels * parts;
    __syncthreads();
    for (i64 level = done; level < done + depth; ++level) {
        n = (n - taps) / 2 + 1;
        have = have < taps ? 0 : (have - taps) / 2 + 1;
        own = tiles > 1 ? own / 2 : have;
        real squares = 0;
        for (int k = threadIdx.x; k < have; k += THREADS) {
            real low = 0, high = 0;
            for (int tap = 0; tap < taps; ++tap) {
                low += filters[tap] * source[2 * k + tap];
                high += filters[taps + tap] * source[2 * k + tap];
            }
            target[k] = low;
            if (k < own) squares += high * high;
        }
        const real share = block_sum(squares) / (real)n;
        if (tiles == 1 && threadIdx.x == 0) out[row * levels + level] = share;
        for (i64 k = tile + threadIdx.x * tiles; tiles > 1 && k < parts; k += THREADS * tiles)
            sums[level * parts + k] = k == tile ? share : 0;
        real* const spare = source;
        source = target;
        target = spare;
    }
    for (int k = threadIdx.x; tiles > 1 && k < lesser(have, own); k += THREADS)
        smooth[row * n + tile * own + k] = source[k];
    for (i64 level = 0; tiles == 1 && level < done; ++level) {
        real energy = 0;
        for (i64 k = threadIdx.x; k < parts; k += THREADS) energy += sums[level * parts + k];
        energy = block_sum(energy);
        if (threadIdx.x == 0) out[row * levels + level] = energy;
    }
}

// Takes the steps of a path `depth` octaves further, after the `done` octaves of earlier launches. The
// filters are those for steps. `under` has the largest coefficient under each point of the path, and
// is not read at first. A row's tiles leave what remains of both in `next`.
KERNEL leaders(const double* steps, i64 steps_stride, const double* under, i64 under_stride, i64 points,
               i64 tiles, const double* filters, i64 taps, i64 done, i64 depth, i64 first, double* next,
               double* out, i64 out_stride) {
    constexpr int ROOM = LEAVES + HALO;
    __shared__ double wide[2 * ROOM], narrow[ROOM];
    const i64 row = blockIdx.x / tiles, tile = blockIdx.x % tiles;
    double *source = wide, *largest = wide + ROOM, *target = narrow, *larger = narrow + ROOM / 2;
    int have = lesser<i64>(points - tile * LEAVES, ROOM), own = LEAVES;
    for (int i = threadIdx.x; i < have; i += THREADS) {
        if (i + 1 < have) source[i] = steps[row * steps_stride + tile * LEAVES + i];
        largest[i] = done ? under[row * under_stride + tile * LEAVES + i] : 0;
    }
    out += row * out_stride;
    __syncthreads();
    for (i64 octave = done + 1; octave <= done + depth; ++octave) {
        points = (points - taps) / 2 + 1;
        have = have < taps ? 0 : (have - taps) / 2 + 1;
        own = tiles > 1 ? own / 2 : have;
        const double scale = exp2(-0.5 * octave);
        for (int k = threadIdx.x; k < have; k += THREADS) {
            double low = 0, high = 0;
            for (int tap = 0; tap <= taps && k + 1 < have; ++tap) low += filters[tap] * source[2 * k + tap];
            for (int tap = 0; tap < taps - 1; ++tap) high += filters[taps + 1 + tap] * source[2 * k + tap];
            const double* children = largest + taps / 2 - 1 + 2 * k;
            target[k] = low;
            larger[k] = greater(greater(children[0], children[1]), fabs(high) * scale);
        }
        __syncthreads();
        for (int k = threadIdx.x; octave >= first && k < lesser(have - 2, own); k += THREADS)
            out[tile * own + k] = log(greater(greater(greater(larger[k], larger[k + 1]), larger[k + 2]), FLAT));
        if (octave >= first) out += points - 2;
        double *const spare = source, *const other = largest;
        source = target, largest = larger;
        target = spare, larger = other;
    }
    for (int k = threadIdx.x; tiles > 1 && k < lesser(have, own); k += THREADS) {
        next[2 * row * points + tile * own + k] = source[k];
        next[(2 * row + 1) * points + tile * own + k] = largest[k];
    }
}
