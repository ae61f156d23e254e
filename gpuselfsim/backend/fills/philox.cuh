// Philox4x32-10, and the same numbers from its bits as on the CPU.

struct Bits { u64 first, second; };  // 52 bits each

__device__ inline Bits philox(i64 key, i64 row, i64 position) {
    unsigned a = position, b = (u64)position >> 32, c = row, d = (u64)row >> 32;
    unsigned key0 = key, key1 = (u64)key >> 32;
#pragma unroll
    for (int round = 0; round < 10; ++round) {
        const u64 first = (u64)a * 0xD2511F53u, second = (u64)c * 0xCD9E8D57u;
        a = (unsigned)(second >> 32) ^ b ^ key0;
        b = second;
        c = (unsigned)(first >> 32) ^ d ^ key1;
        d = first;
        key0 += 0x9E3779B9u;
        key1 += 0xBB67AE85u;
    }
    return {((u64)a << 32 | b) >> 12, ((u64)c << 32 | d) >> 12};
}

// The Philox blocks of one row, counted from a position.
struct Stream {
    i64 key, row, position;
    __device__ Bits operator()(i64 offset) const { return philox(key, row, position + offset); }
    __device__ Stream moved(i64 offset) const { return {key, row, position + offset}; }
    __device__ Stream purpose(i64 number) const { return moved(number << 48); }
};

// A kernel's parameters for a `Counter`, and the number of a row's key and its stream. `keys` is null
// if the counter has only the one `key`.
#define COUNTER const i64* keys, i64 key, i64 reps, i64 first_rep, i64 rep_step, i64 sources, i64 position
#define STREAM(row)                     \
    Stream{keys ? keys[(row) / sources / reps] : key, \
           first_rep + (row) / sources % reps * rep_step + ((row) % sources << REP_BITS), position}

template <typename T>
__device__ inline T uniform(u64 bits) { return (T)(2 * bits + 1) * (T)0x1p-53; }

template <typename T>
__device__ inline T log_uniform(u64 bits) {
    // Near 1 a float has too few digits for the number, but enough for its distance from 1.
    if (sizeof(T) == 4 && bits >> 51) return log1p(-uniform<T>(bits ^ ((1ull << 52) - 1)));
    return log(uniform<T>(bits));
}

__device__ inline void sincos_turns(double turns, double* s, double* c) { sincospi(2 * turns, s, c); }
__device__ inline void sincos_turns(float turns, float* s, float* c) { sincospif(2 * turns, s, c); }

template <typename T>
__device__ inline void box_muller(Bits bits, T& first, T& second) {
    const T radius = sqrt(-2 * log_uniform<T>(bits.first));
    sincos_turns(uniform<T>(bits.second), &second, &first);
    first *= radius;
    second *= radius;
}

__device__ inline real normal(Stream stream, i64 index) {
    real first, second;
    box_muller(stream(index / 2), first, second);
    return index % 2 ? second : first;
}

// Symmetric beta on [-1, 1], of shape 1 / power.
__device__ inline real beta(Bits bits, real power) {
    const real log_w = log_uniform<real>(bits.first) * power;
    // cos(2 pi v) as the sine of the distance from its nearest zero, which integers give exactly.
    const i64 half = 1ll << 52, v = 2 * bits.second + 1;
    const i64 distance = v < half ? half / 2 - v : v - 3 * (half / 2);
    real c, unused;
    sincos_turns((real)distance * (real)0x1p-53, &c, &unused);
    const real part = -expm1(log_w) * c * c;
    const real size = sqrt(part / greater(exp(log_w) + part, (real)1e-37));
    return c < 0 ? -size : size;
}
