// Random fills: one thread for each Philox block.

KERNEL fill_pairs(i64 key, const i64* ids, i64 position, i64 rows, i64 count, i64 law, real* out) {
    const i64 pairs = (count + 1) / 2, row = thread_index() / pairs, k = thread_index() % pairs;
    if (row >= rows) return;
    const Bits bits = philox(key, ids[row], position + k);
    real first = uniform<real>(bits.first), second = uniform<real>(bits.second);
    if (law == NORMAL) box_muller(bits, first, second);
    out[row * count + 2 * k] = first;
    if (2 * k + 1 < count) out[row * count + 2 * k + 1] = second;
}

struct alignas(2 * sizeof(real)) Complex { real re, im; };

KERNEL fill_spectrum(i64 key, const i64* ids, i64 position, i64 rows, i64 size,
                     const real* amplitude, i64 stride, real* out) {
    const i64 bins = size / 2 + 1, row = thread_index() / bins, k = thread_index() % bins;
    if (row >= rows) return;
    real re, im;
    box_muller(philox(key, ids[row], position + k), re, im);
    if (k == 0 || 2 * k == size) im = 0;  // cuFFT does not ignore these
    const real scale = amplitude[row * stride + k];
    ((Complex*)out)[thread_index()] = {re * scale, im * scale};
}

KERNEL fill_beta(i64 key, const i64* ids, i64 position, i64 rows, i64 count, real power, real* out) {
    const i64 row = thread_index() / count, k = thread_index() % count;
    if (row >= rows) return;
    const Bits bits = philox(key, ids[row], position + k);
    const real log_w = log_uniform<real>(bits.first) * power;
    // cos(2 pi v) as the sine of the distance from its nearest zero, which integers give exactly.
    const i64 half = 1ll << 52, v = 2 * bits.second + 1;
    const i64 distance = v < half ? half / 2 - v : v - 3 * (half / 2);
    real c, unused;
    sincos_turns((real)distance * (real)0x1p-53, &c, &unused);
    const real part = -expm1(log_w) * c * c;
    const real size = sqrt(part / greater(exp(log_w) + part, (real)1e-37));
    out[thread_index()] = c < 0 ? -size : size;
}

KERNEL fill_poisson(i64 key, const i64* ids, i64 position, i64 rows, i64 count,
                    const double* rates, i64* out) {
    const i64 row = thread_index() / count;
    if (row >= rows) return;
    position += thread_index() % count;
    const double rate = rates[thread_index()];
    double k = 0;
    if (rate < 10) {
        double term = exp(-rate);
        double left = uniform<double>(philox(key, ids[row], position).first) - term;
        while (left > 0 && k < 63) {
            k += 1;
            term *= rate / k;
            left -= term;
        }
    } else {
        const double b = 0.931 + 2.53 * sqrt(rate), a = 0.02483 * b - 0.059;
        for (i64 attempt = 0; attempt < 127; ++attempt) {
            const Bits bits = philox(key, ids[row], position + (attempt << 56));
            const double u = uniform<double>(bits.first) - 0.5, v = uniform<double>(bits.second);
            const double margin = 0.5 - fabs(u);
            k = floor((2 * a / margin + b) * u + rate + 0.43);
            if (margin >= 0.07 && v <= 0.9277 - 3.6224 / (b - 2)) break;
            if (k < 0 || (margin < 0.013 && v > margin)) continue;
            const double height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b);
            if (log(height) <= k * log(rate) - rate - lgamma(k + 1)) break;
        }
    }
    out[thread_index()] = (i64)k;
}
