// Recurrences along time. They hold long sums, so they are all in 64 bits.

// Runs state += input - loss * state, and leaves in each input's place the state before it. There
// is one thread for each row and pole; a step is a tile, which matrix products handle in parallel.
KERNEL filter_noise(double* inputs, i64 rows, i64 steps, i64 size, const double* loss, double* state) {
    const i64 row = thread_index() / size, k = thread_index() % size;
    if (row >= rows) return;
    double value = state[thread_index()];
    for (i64 i = row * steps * size + k; i < (row + 1) * steps * size; i += size) {
        const double input = inputs[i];
        inputs[i] = value;
        value += input - loss[k] * value;
    }
    state[thread_index()] = value;
}

// The map q -> clip(q + shift, low, high). Two of them compose to a third, so a queue is a scan.
struct Clip {
    double shift, low, high;
    __device__ double operator()(double q) const { return lesser(greater(q + shift, low), high); }
};

__device__ inline Clip compose(Clip a, Clip b) { return {a.shift + b.shift, b(a.low), b(a.high)}; }

// A row is cut into tiles, and a block takes a tile, in which each thread has a few steps in a row.
// The first launch leaves each tile's map in `maps`. After `queue_starts`, the last fills `out`.
KERNEL lindley(const double* increments, i64 n, i64 tiles, double limit, i64 is_last, double* maps,
               const double* starts, double* out) {
    __shared__ Clip joined[THREADS];
    constexpr int OWN = QUEUE_TILE / THREADS;
    const i64 row = blockIdx.x / tiles, tile = blockIdx.x % tiles, t = threadIdx.x;
    const i64 first = row * n + tile * QUEUE_TILE + t * OWN, stop = lesser(first + OWN, (row + 1) * n);
    Clip own = {0, 0, limit};
    for (i64 i = first; i < stop; ++i) own = compose(own, {increments[i], 0, limit});
    block_scan(joined, own, [](Clip a, Clip b) { return compose(a, b); });
    if (!is_last) {
        if (t == 0) ((Clip*)maps)[blockIdx.x] = joined[THREADS - 1];
        return;
    }
    double queue = tile ? starts[blockIdx.x] : 0;
    if (t) queue = joined[t - 1](queue);
    for (i64 i = first; i < stop; ++i) out[i] = queue = Clip{increments[i], 0, limit}(queue);
}

// One block a row. From the tiles' maps, it finds the queue at the start of each tile but the first.
KERNEL queue_starts(const double* maps, i64 tiles, double* starts) {
    __shared__ Clip joined[THREADS];
    const i64 base = blockIdx.x * tiles;
    double queue = 0;
    for (i64 first = 0; first < tiles - 1; first += THREADS) {
        const i64 tile = first + threadIdx.x;
        block_scan(joined, ((const Clip*)maps)[base + lesser(tile, tiles - 1)], [](Clip a, Clip b) { return compose(a, b); });
        if (tile + 1 < tiles) starts[base + tile + 1] = joined[threadIdx.x](queue);
        queue = joined[THREADS - 1](queue);
        __syncthreads();
    }
}

__device__ inline i64 sojourn(u64 bits, const double* law, const double* survival, i64 size, i64 mark) {
    const double u = uniform<double>(bits), log_u = log(u);
    const double drawn = log_u >= law[0] ? -law[1] * log_u : law[2] * exp(-law[3] * log_u);
    const double ticks = drawn < MAX_TICKS ? drawn : MAX_TICKS;
    if (mark != GAUSSIAN) return (i64)(ticks + 0.5);
    i64 k = greater((i64)(ticks / (1ll << TICK_BITS) + 0.5), 1ll);
    while (k < size && survival[k] > u) ++k;
    while (k > 1 && k <= size && survival[k - 1] <= u) --k;
    return k << TICK_BITS;
}

// One block a source. In each round a thread draws two sojourns, and a scan gives their times.
// Sums of integers do not depend on the order of the atomic additions.
KERNEL renewal(COUNTER, i64 first_source, i64* state, const double* laws, const double* survival,
               i64 size, i64 mark, i64 first_bin, i64 span, i64 bins, i64* jumps, i64* areas) {
    __shared__ i64 ends[THREADS], last_levels[THREADS], next[3];
    const int t = threadIdx.x;
    const i64 source = first_source + blockIdx.x, base = source / sources * bins + first_bin;
    const i64 width = 1ll << TICK_BITS, end = span * width;
    const Stream stream = STREAM(source);
    state += 3 * source;
    i64 time = state[0], event = state[1], level = state[2];
    __syncthreads();
    while (time < end) {
        const i64 pair = event / 2 + t;
        const Bits bits = stream(pair);
        i64 lengths[2] = {sojourn(bits.first, laws, survival, size, mark),
                          sojourn(bits.second, laws + 4, survival, size, mark)};
        i64 levels[2] = {1, 0};
        if (mark == COUNT) {
            levels[0] = level + 2 * pair - event + 1;
            levels[1] = levels[0] + 1;
        } else if (mark == GAUSSIAN) {
            double first, second;
            box_muller(stream.purpose(1)(pair), first, second);
            levels[0] = (i64)(first * MARK_UNIT);
            levels[1] = (i64)(second * MARK_UNIT);
        }
        const bool past = 2 * pair < event;  // the first of the pair came in an earlier round
        if (past) lengths[0] = 0;
        last_levels[t] = levels[1];
        block_scan(ends, lengths[0] + lengths[1], [](i64 a, i64 b) { return a + b; });
        i64 at = time + (t ? ends[t - 1] : 0), before = t ? last_levels[t - 1] : level;
#pragma unroll
        for (int k = 0; k < 2; ++k) {
            if ((k == 0 && past) || at >= end) continue;
            const i64 change = levels[k] - before, place = base + (at >> TICK_BITS);
            atomicAdd((u64*)jumps + place, (u64)change);
            if (mark == ALTERNATE) atomicAdd((u64*)areas + place, (u64)(change * (width - at % width)));
            at += lengths[k];
            before = levels[k];
            if (at >= end || (k == 1 && t == THREADS - 1)) {
                next[0] = at;
                next[1] = 2 * pair + k + 1;
                next[2] = before;
            }
        }
        __syncthreads();
        time = next[0];
        event = next[1];
        level = next[2];
    }
    if (t > 0) return;
    state[0] = time - end;
    state[1] = event;
    state[2] = level;
}

// One thread for each law and column. The modes are those of `Sweep`.
KERNEL sweep(const double* poles, const double* gains, const double* scales, i64 laws, i64 size,
             const double* x, i64 n, i64 width, i64 mode, double* work, double* out) {
    const i64 law = thread_index() / width, column = thread_index() % width, stride = laws * width;
    if (law >= laws) return;
    poles += law * size, gains += law * n * size, scales += law * n;
    x += column, out += law * n * width + column;
    double* states = work + thread_index();
    double predicted = 0;
    for (i64 k = 0; k < size; ++k) states[k * stride] = 0;
    for (i64 t = 0; t < n; ++t) {
        const double scale = scales[t], z = mode == COLOUR ? x[t * width] : (x[t * width] - predicted) * scale;
        out[t * width] = mode == COLOUR ? predicted + z / scale : mode == SMOOTH && scale == 0 ? predicted : z;
        predicted = 0;
        for (i64 k = 0; k < size; ++k)
            predicted += states[k * stride] = states[k * stride] * poles[k] + gains[t * size + k] * (z * scale);
    }
    if (mode != SMOOTH) return;
    for (i64 k = 0; k < size; ++k) states[k * stride] = 0;
    for (i64 t = n - 1; t >= 0; --t) {
        double later = 0;
        for (i64 k = 0; k < size; ++k) later += gains[t * size + k] * states[k * stride];
        const double scale = scales[t], pull = (out[t * width] - later * scale) * scale;
        out[t * width] = scale > 0 ? x[t * width] : out[t * width] + later;
        for (i64 k = 0; k < size; ++k) states[k * stride] = states[k * stride] * poles[k] + pull;
    }
}
