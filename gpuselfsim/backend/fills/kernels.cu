// Random fills: one thread for each Philox block.

KERNEL fill_pairs(COUNTER, i64 rows, i64 count, i64 law, real* out) {
    const i64 pairs = (count + 1) / 2, row = thread_index() / pairs, k = thread_index() % pairs;
    if (row >= rows) return;
    const Bits bits = STREAM(row)(k);
    real first = uniform<real>(bits.first), second = uniform<real>(bits.second);
    if (law == NORMAL) box_muller(bits, first, second);
    out[row * count + 2 * k] = first;
    if (2 * k + 1 < count) out[row * count + 2 * k + 1] = second;
}

KERNEL fill_beta(COUNTER, i64 rows, i64 count, real power, real* out) {
    const i64 row = thread_index() / count, k = thread_index() % count;
    if (row >= rows) return;
    out[thread_index()] = beta(STREAM(row)(k), power);
}

KERNEL fill_poisson(COUNTER, i64 rows, i64 count, const double* rates, i64* out) {
    const i64 row = thread_index() / count;
    if (row >= rows) return;
    const Stream stream = STREAM(row).moved(thread_index() % count);
    const double rate = rates[thread_index()];
    double k = 0;
    if (rate < 10) {
        double term = exp(-rate);
        double left = uniform<double>(stream(0).first) - term;
        while (left > 0 && k < 63) {
            k += 1;
            term *= rate / k;
            left -= term;
        }
    } else {
        const double b = 0.931 + 2.53 * sqrt(rate), a = 0.02483 * b - 0.059;
        for (i64 attempt = 0; attempt < 127; ++attempt) {
            const Bits bits = stream(attempt << 56);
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
