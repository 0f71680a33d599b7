#include "loops.h"

/* The best that this processor has: 0 for the base, 1 for AVX2 and 2 for AVX-512. */
EXPORT int instruction_set(void) {
#if defined(__x86_64__)
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return 1 + (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"));
#else
    return 0;
#endif
}

enum { FEW = 64 };

/* What sorting would put at this rank, of values that are not negative. Such values are in the
   order of their bits, so each count settles one bit. Counting vectorises; partitioning does not.
 */
float ranked(const float *values, Size count, Size rank) {
    union {
        int32_t bits;
        float value;
    } found = {0}, trial;
    if (count <= FEW) { /* each counts those below it */
        ALIGNED float own[FEW] = {0};
        ALIGNED int32_t below[FEW] = {0};
        memcpy(own, values, count * sizeof *own);
        FOR(n, count) {
            APART
            FOR(k, FEW) below[k] += values[n] < own[k];
        }
        FOR(k, FEW)
            found.bits = MAX(found.bits, below[k] <= (int32_t)rank ? ((int32_t *)own)[k] : 0);
        return found.value;
    }
    for (int32_t bit = 1 << 30; bit; bit >>= 1) {
        trial.bits = found.bits | bit;
        Size below = trial.value <= INFINITY ? count_below(values, count, trial.value) : count;
        if (below <= rank) found = trial;
        if (below == rank) { /* it is the least of the others */
            float least = INFINITY;
            PRAGMA(omp simd reduction(min : least))
            FOR(n, count) least = MIN(least, values[n] < trial.value ? INFINITY : values[n]);
            return least;
        }
    }
    return found.value;
}
