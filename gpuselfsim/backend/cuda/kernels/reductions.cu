// Reductions along rows. A row is shared by `parts` blocks, so that a small batch fills the card.

struct Sum {
    template <typename T>
    __device__ T operator()(int, T a, T b) const { return a + b; }
};

struct LowHighSum {
    template <typename T>
    __device__ T operator()(int k, T a, T b) const {
        return k == 0 ? lesser(a, b) : k == 1 ? greater(a, b) : a + b;
    }
};

// The least and the greatest value, and a share of the mean of x - x[0].
KERNEL row_extremes(const real* x, i64 n, i64 parts, double* extremes) {
    x += blockIdx.x / parts * n;
    const real first = x[0], weight = 1 / (real)n;
    real found[3] = {first, first, 0};
    for (i64 i = blockIdx.x % parts * THREADS + threadIdx.x; i < n; i += parts * THREADS) {
        found[0] = lesser(found[0], x[i]);
        found[1] = greater(found[1], x[i]);
        found[2] += (x[i] - first) * weight;
    }
    block_reduce(found, LowHighSum());
    if (threadIdx.x == 0)
        for (int k = 0; k < 3; ++k) extremes[3 * (i64)blockIdx.x + k] = found[k];
}

KERNEL standardise(const real* x, i64 n, i64 parts, const double* extremes, real* out,
                   double* summary, double* squares) {
    const i64 row = blockIdx.x / parts, part = blockIdx.x % parts;
    x += row * n;
    out += row * n;
    const real first = x[0];
    real found[3] = {first, first, 0};
    if (threadIdx.x < parts)
        for (int k = 0; k < 3; ++k) found[k] = extremes[3 * (row * parts + threadIdx.x) + k];
    block_reduce(found, LowHighSum());
    // The product is 0 for a finite row and NaN for any other.
    const real spread = found[1] - found[0] + 0 * found[2], scale = 1 / spread;
    real sums[2] = {0, 0};
    for (i64 i = part * THREADS + threadIdx.x; i < n; i += parts * THREADS) {
        const real centred = (x[i] - first - found[2]) * scale;
        const real step = i + 1 < n ? (x[i + 1] - x[i]) * scale : 0;
        out[i] = spread > 0 ? centred : 0;
        sums[0] += centred * centred;
        sums[1] += step * step;
    }
    block_reduce(sums, Sum());
    if (threadIdx.x > 0) return;
    squares[2 * (i64)blockIdx.x] = sums[0];
    squares[2 * (i64)blockIdx.x + 1] = sums[1];
    if (part > 0) return;
    summary[3 * row] = first + found[2];
    summary[3 * row + 1] = spread;
}

KERNEL roughness(const double* squares, i64 rows, i64 parts, double* summary) {
    const i64 row = thread_index();
    if (row >= rows) return;
    double level = 0, steps = 0;
    for (i64 i = row * parts; i < (row + 1) * parts; ++i) {
        level += squares[2 * i];
        steps += squares[2 * i + 1];
    }
    summary[3 * row + 2] = steps / level;
}

// One block for each row, part and band, in that order.
KERNEL band_moments(const real* z, i64 bins, const i64* edges, i64 bands, i64 parts, double* out) {
    const i64 band = blockIdx.x % bands, part = blockIdx.x / bands % parts;
    z += 2 * bins * (blockIdx.x / bands / parts);
    const i64 start = edges[band], stop = edges[band + 1];
    const real scale = 1 / (real)(stop - start);
    real moments[MOMENTS] = {};
    for (i64 k = start + part * THREADS + threadIdx.x; k < stop; k += parts * THREADS) {
        const real t = (real)(2 * k + 1 - start - stop) * scale;
        real term = z[2 * k] * z[2 * k] + z[2 * k + 1] * z[2 * k + 1];
        for (int power = 0; power < MOMENTS; ++power) {
            moments[power] += term;
            term *= t;
        }
    }
    block_reduce(moments, Sum());
    if (threadIdx.x == 0)
        for (int k = 0; k < MOMENTS; ++k) out[(i64)blockIdx.x * MOMENTS + k] = moments[k];
}

__device__ inline void local_polynomial(const double* values, const double* stencil, double* out) {
#pragma unroll
    for (int power = 0; power < STENCIL; ++power) {
        out[power] = 0;
        for (int i = 0; i < STENCIL; ++i) out[power] += stencil[power * STENCIL + i] * values[i];
    }
}

// One thread a row: the work does not grow with the length of the series.
KERNEL grid_minimum(const double* values, i64 rows, i64 size, const double* curves, i64 count,
                    const double* stencil, double* out) {
    if (thread_index() >= rows) return;
    values += thread_index() * size;
    out += thread_index() * (count + 1);
    i64 best = 0;
    for (i64 i = 1; i < size; ++i)
        if (values[i] < values[best]) best = i;
    const i64 first = lesser(greater(best - STENCIL / 2, 0ll), size - STENCIL);
    const i64 centre = first + STENCIL / 2;
    const double low = greater(best - 1, 0ll) - centre, high = lesser(best + 1, size - 1) - centre;
    double terms[STENCIL], t = best - centre;
    local_polynomial(values + first, stencil, terms);
    for (int step = 0; step < 6; ++step) {
        double slope = 0, curvature = 0;
        for (int power = STENCIL - 1; power > 0; --power) {
            curvature = curvature * t + slope;
            slope = slope * t + power * terms[power];
        }
        if (curvature > 0) t = lesser(greater(t - slope / curvature, low), high);
    }
    out[0] = centre + t;
    for (i64 curve = 0; curve < count; ++curve) {
        local_polynomial(curves + curve * size + first, stencil, terms);
        double value = 0;
        for (int power = STENCIL - 1; power >= 0; --power) value = value * t + terms[power];
        out[curve + 1] = value;
    }
}
