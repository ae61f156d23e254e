// Periodic wavelet steps: one thread for each output.

__device__ inline i64 wrap(i64 index, i64 n) {
    return index >= 0 && index < n ? index : (index % n + n) % n;
}

KERNEL dwt_step(const real* x, i64 rows, i64 n, const real* filters, i64 taps, i64 shift, i64 count,
                real* smooth, real* detail) {
    const i64 row = thread_index() / count, k = thread_index() % count;
    if (row >= rows) return;
    real low = 0, high = 0;
    for (i64 tap = 0; tap < taps; ++tap) {
        const real value = x[row * n + wrap(2 * k + tap - shift, n)];
        low += filters[tap] * value;
        high += filters[taps + tap] * value;
    }
    smooth[thread_index()] = low;
    detail[thread_index()] = high;
}

KERNEL idwt_step(const real* smooth, const real* detail, i64 rows, i64 count, const real* filters,
                 i64 taps, real* out) {
    const i64 row = thread_index() / (2 * count), t = thread_index() % (2 * count) + taps / 2 - 1;
    if (row >= rows) return;
    real value = 0;
    for (i64 tap = t % 2; tap < taps; tap += 2) {
        const i64 k = row * count + wrap((t - tap) / 2, count);
        value += filters[tap] * smooth[k] + filters[taps + tap] * detail[k];
    }
    out[thread_index()] = value;
}
