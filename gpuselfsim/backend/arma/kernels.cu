// One block for each start, or several if there are many frequencies. Its threads take a frequency
// each and fill a column of terms; then they share out the sums of products of two terms; and the
// first of them takes the step.

constexpr int MOST_SIZE = 1 + 2 * MAX_ARMA_ORDER, MOST_BENDS = 2 * (2 * MAX_ARMA_ORDER - 1);

// The terms are 1, the score of each parameter, the bends of the two polynomials, and log f. There is
// a sum for each pair of the terms up to the scores, and then one for each of the others.
struct Terms {
    int size, p;
    __device__ static int pair(int i, int j) { return i * (i + 1) / 2 + j; }
    __device__ int first_bend(bool is_ar) const { return is_ar ? 0 : greater(2 * p - 1, 0); }
    __device__ int bends() const { return first_bend(false) + greater(2 * (size - 1 - p) - 1, 0); }
    __device__ int unpaired(int k) const { return pair(size + 1, 0) + k; }
    __device__ int sums() const { return unpaired(bends() + 1); }
};

struct Descent {
    double theta[MOST_SIZE], trial[MOST_SIZE], gradient[MOST_SIZE], move[MOST_SIZE];
    double hessian[MOST_SIZE][MOST_SIZE], information[MOST_SIZE][MOST_SIZE];
    double value, damping, is_allowed, is_done;

    // `a` has the sums weighted by the periodogram over f, and `b` the plain means.
    __device__ void accept(Terms terms, const double* a, const double* b) {
        for (int i = 0; i < terms.size; ++i) {
            const int own = terms.pair(i + 1, 0);
            theta[i] = trial[i];
            gradient[i] = b[own] - a[own] / a[0];
            for (int j = 0; j <= i; ++j) {
                const int other = terms.pair(j + 1, 0), both = terms.pair(i + 1, j + 1);
                information[i][j] = information[j][i] = b[both] - b[own] * b[other];
                hessian[i][j] = a[both] / a[0] - a[own] / a[0] * (a[other] / a[0]);
                const bool is_ar = i <= terms.p;
                const int first = is_ar ? 1 : 1 + terms.p;
                if (j < first) continue;
                const int bend = terms.unpaired(terms.first_bend(is_ar) + i + j - 2 * first);
                hessian[i][j] += (is_ar ? -2 : 2) * (a[bend] / a[0] - b[bend]);
            }
        }
    }

    // With no pivoting: a poor step is only refused.
    __device__ void solve(int size, bool is_held, double (*matrix)[MOST_SIZE]) {
        for (int i = 0; i < size; ++i) {
            move[i] = gradient[i];
            for (int j = 0; j <= i; ++j) matrix[i][j] = hessian[i][j] + (i == j ? damping : 0);
        }
        matrix[0][0] += is_held ? 1e12 : 0;
        for (int k = 0; k < size; ++k)
            for (int i = k + 1; i < size; ++i) {
                const double multiple = matrix[i][k] / matrix[k][k];
                move[i] -= multiple * move[k];
                for (int j = k + 1; j <= i; ++j) matrix[i][j] -= multiple * matrix[j][k];
            }
        for (int k = size - 1; k >= 0; --k) {
            for (int i = k + 1; i < size; ++i) move[k] -= matrix[i][k] * move[i];
            move[k] /= matrix[k][k];
        }
    }

    __device__ bool is_stable(int first, int order, double sign, double* work) const {
        for (int k = 0; k < order; ++k) work[k] = sign * trial[first + k];
        for (int top = order - 1; top >= 0; --top) {
            const double last = work[top];
            if (!(fabs(last) < MAX_PARTIAL)) return false;
            for (int i = 0, j = top - 1; i <= j; ++i, --j) {
                const double low = work[i], high = work[j];
                work[i] = (low + last * high) / (1 - last * last);
                work[j] = (high + last * low) / (1 - last * last);
            }
        }
        return true;
    }

    // Judge the trial, whose sums are given if it was allowed, and choose the next.
    __device__ void advance(Terms terms, bool is_start, const double* a, const double* b, double low, double high,
                            double (*work)[MOST_SIZE]) {
        const double found = is_allowed ? log(a[0]) + b[terms.unpaired(terms.bends())] : 0;
        const bool better = is_start || (is_allowed && found <= value + 1e-14);
        if (better) {
            value = found;
            accept(terms, a, b);
        }
        if (!is_start) damping = better ? greater(damping / 5, 1e-10) : damping * 8;
        solve(terms.size, gradient[0] > 0 ? theta[0] <= low : gradient[0] < 0 && theta[0] >= high, work);
        double length = 0;
        for (int i = 0; i < terms.size; ++i) {
            trial[i] = theta[i] - move[i];
            length += move[i] * move[i];
        }
        trial[0] = lesser(greater(trial[0], low), high);
        is_allowed = is_stable(1, terms.p, 1, work[0]) && is_stable(1 + terms.p, terms.size - 1 - terms.p, -1, work[0]);
        is_done = length < 1e-22 && damping < 0.01;  // The steps that are left would change nothing.
    }
};
static_assert(sizeof(Descent) == DESCENT_STATE * sizeof(double));

// Fill one frequency's column of terms, and return 1 / f. `waves` has exp(-i k frequency) for k >= 1.
__device__ inline double evaluate(Terms terms, const double* theta, double memory, const double* waves, i64 stride,
                                  double* column) {
    constexpr int ROW = THREADS + 1;
    double log_f = (theta[0] - 0.5) * memory;
    column[0] = 1;
    column[ROW] = memory;
    for (int sign = -1; sign <= 1; sign += 2) {
        const int first = sign < 0 ? 1 : 1 + terms.p, order = sign < 0 ? terms.p : terms.size - first;
        double re = 1, im = 0;
        for (int k = 0; k < order; ++k) {
            re += sign * theta[first + k] * waves[k * stride];
            im += sign * theta[first + k] * waves[k * stride + 1];
        }
        const double square = re * re + im * im;
        log_f += sign * log(square);
        re /= square;
        im /= -square;
        for (int k = 0; k < order; ++k) column[(1 + first + k) * ROW] = 2 * (waves[k * stride] * re - waves[k * stride + 1] * im);
        for (int k = 1; k < 2 * order; ++k)
            column[(terms.size + terms.first_bend(sign < 0) + k) * ROW] =
                (re * re - im * im) * waves[k * stride] - 2 * re * im * waves[k * stride + 1];
    }
    column[(1 + terms.size + terms.bends()) * ROW] = log_f;
    return exp(-log_f);
}

// Takes the turns from `first` up to `last`. A turn judges the evaluation of the one before, and makes
// its own. Between launches each block keeps a state, and the parts of a start swap their sums.
KERNEL descend(const double* shares, const double* memories, const double* waves, const double* power, i64 count,
               i64 starts, const double* initial, i64 size, i64 p, i64 steps, double damping, double low,
               double high, i64 first, i64 last, i64 parts, double* states, const double* earlier, double* later,
               double* theta, double* value, double* gradient, double* information) {
    // A row is one longer than it need be, so that a column lies in different banks.
    __shared__ double columns[2 + MOST_SIZE + MOST_BENDS][THREADS + 1], weights[2][THREADS], sums[2][THREADS];
    __shared__ double work[MOST_SIZE][MOST_SIZE];
    __shared__ Descent descent;
    const Terms terms = {(int)size, (int)p};
    const int t = threadIdx.x, total = terms.sums(), lanes = THREADS / total, sum = t % total, lane = t / total;
    const i64 start = blockIdx.x / parts;
    int left = 0;
    while (left < size && terms.pair(left + 1, 0) <= sum) ++left;
    const int right = sum < terms.unpaired(0) ? sum - terms.pair(left, 0) : 0;
    if (sum >= terms.unpaired(0)) left = 1 + size + sum - terms.unpaired(0);
    double* const state = (double*)&descent;
    for (int k = t; k < DESCENT_STATE; k += THREADS) state[k] = first ? states[(i64)blockIdx.x * DESCENT_STATE + k] : 0;
    __syncthreads();
    if (first == 0 && t == 0) {
        for (int i = 0; i < size; ++i) descent.trial[i] = initial[start * size + i];
        descent.damping = damping;
        descent.is_allowed = 1;
    }
    __syncthreads();
    for (i64 turn = first; turn < last && !descent.is_done; ++turn) {
        if (turn > 0 && turn == first && descent.is_allowed) {
            sums[0][t] = sums[1][t] = 0;
            for (i64 part = start * parts; part < (start + 1) * parts && t < total; ++part)
                for (int kind = 0; kind < 2; ++kind) sums[kind][t] += earlier[(2 * part + kind) * THREADS + t];
        }
        __syncthreads();
        if (turn > 0 && t == 0) descent.advance(terms, turn == 1, sums[0], sums[1], low, high, work);
        __syncthreads();
        if (turn > steps || descent.is_done || !descent.is_allowed) continue;
        double own[2] = {0, 0};
        for (i64 chunk = blockIdx.x % parts * THREADS; chunk < count; chunk += parts * THREADS) {
            const i64 k = chunk + t;
            if (k < count) {
                const double inverse = evaluate(terms, descent.trial, memories[k], waves + 2 * k, 2 * count, &columns[0][t]);
                weights[0][t] = shares[k] * power[start / starts * count + k] * inverse;
                weights[1][t] = shares[k];
            }
            __syncthreads();
            for (int i = lane; lane < lanes && i < lesser<i64>(count - chunk, THREADS); i += lanes)
                for (int kind = 0; kind < 2; ++kind) own[kind] += weights[kind][i] * (columns[left][i] * columns[right][i]);
            __syncthreads();
        }
        for (int kind = 0; kind < 2; ++kind) weights[kind][t] = own[kind];
        __syncthreads();
        for (int kind = 0; kind < 2 && t < total; ++kind) {
            sums[kind][t] = 0;
            for (int i = 0; i < lanes; ++i) sums[kind][t] += weights[kind][i * total + t];
            if (turn + 1 == last) later[(2 * (i64)blockIdx.x + kind) * THREADS + t] = sums[kind][t];
        }
    }
    if (last < steps + 2) {
        for (int k = t; k < DESCENT_STATE; k += THREADS) states[(i64)blockIdx.x * DESCENT_STATE + k] = state[k];
    } else if (blockIdx.x % parts == 0 && t < size) {
        if (t == 0) value[start] = descent.value;
        theta[start * size + t] = descent.theta[t];
        gradient[start * size + t] = descent.gradient[t];
        for (int j = 0; j < size; ++j) information[(start * size + t) * size + j] = descent.information[t][j];
    }
}
