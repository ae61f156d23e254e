// The last step of an estimate. The work does not grow with the length of the series.

struct Judgements {
    double *hurst, *error;
    bool* ok;
    i8* problem;
};

__device__ inline void pass_verdict(const double* summary, i64 row, double hurst, double error,
                                    int problem, double smoothest, Judgements out) {
    const double spread = summary[3 * row + 1];
    if (!(spread > 0 && hurst - hurst == 0)) {
        hurst = error = not_a_number();
        problem = spread > 0 ? NO_ESTIMATE : spread == 0 ? CONSTANT : NOT_FINITE;
    } else if (problem == NONE && summary[3 * row + 2] < smoothest) {
        problem = WANDERS;
    }
    out.hurst[row] = hurst;
    out.error[row] = error;
    out.ok[row] = problem == NONE;
    out.problem[row] = problem;
}

__device__ inline void local_polynomial(const double* values, const double* stencil, double* out) {
#pragma unroll
    for (int power = 0; power < STENCIL; ++power) {
        out[power] = 0;
        for (int i = 0; i < STENCIL; ++i) out[power] += stencil[power * STENCIL + i] * values[i];
    }
}

// One block a row. Unless `inner` is 0, its threads first fill `values` with the product of a and b.
KERNEL minimum(const double* summary, const double* a, const double* b, i64 inner, double* values, i64 size,
               const double* curves, const double* stencil, double smoothest, double* hurst, double* error,
               bool* ok, i8* problem) {
    const i64 row = blockIdx.x;
    values += row * size;
    for (i64 i = threadIdx.x; inner && i < size; i += THREADS) {
        double sum = 0;
        for (i64 k = 0; k < inner; ++k) sum += a[row * inner + k] * b[k * size + i];
        values[i] = sum;
    }
    __syncthreads();
    if (threadIdx.x > 0) return;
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
    double found[2] = {0, 0};
#pragma unroll
    for (int curve = 0; curve < 2; ++curve) {
        local_polynomial(curves + curve * size + first, stencil, terms);
        for (int power = STENCIL - 1; power >= 0; --power) found[curve] = found[curve] * t + terms[power];
    }
    const int edge = centre + t > 0 && centre + t < size - 1 ? NONE : AT_EDGE;
    pass_verdict(summary, row, found[0], found[1], edge, smoothest, {hurst, error, ok, problem});
}
