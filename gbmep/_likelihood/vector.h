/* The inner loops, built once per instruction set and precision and chosen at run time.
 *
 * No compiler flag names a processor: each function carries its own target attribute, so a
 * binary built on a new processor runs on an old one. */
#ifndef GBMEP_VECTOR_H
#define GBMEP_VECTOR_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define LANES 16       /* knots side by side in a row; see _knots.pyx */
#define RECORD 8       /* room for the six moments of a knot, as a power of two */
#define MAX_LEADING 17 /* the baseline, and four first derivatives for each of four terms */
#define MAX_COLUMNS 41 /* the baseline, and ten moments for each of four terms */

/* Source events, packed LANES knots to a slice. */
typedef struct {
    ptrdiff_t slices;
    const int32_t *depth;    /* rows of `lag` in each slice */
    const int32_t *position; /* the knot each lane adds to, or NULL if slice r is row r */
    const void *lag;
    const void *distance; /* NULL where all are 0 */
} Packed;

/* The knots, cut into LANES consecutive stretches of `rows`. */
typedef struct {
    ptrdiff_t rows;
    const void *gap;    /* time since the previous knot */
    const void *target; /* 1 for an event being modelled, else 0 */
    const double *tail; /* by row: the least time left until the end of a stretch */
    double length[LANES];
} Track;

typedef struct {
    const void *values;
    ptrdiff_t stride; /* numbers from one row to the next */
    double weight;    /* its coefficient in the intensity */
} Column;

typedef struct {
    void (*gather)(const Packed *, ptrdiff_t, double, double, int, void *);
    void (*decays)(ptrdiff_t, const void *, double, void *);
    void (*carry)(const Track *, double, int, void *);
    void (*add)(ptrdiff_t, Column, void *, ptrdiff_t);
    double (*reduce)(const Track *, double, const Column *, int, int, double *, double *);
    double (*blend)(const Track *, const void *, const void *, double, double, double *);
} Loops;

#define JOIN_(a, b, c) a##_##b##_##c
#define JOIN(a, b, c) JOIN_(a, b, c)
#define NAME(name) JOIN(name, PATH, REAL)

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#else
#define INLINE static __forceinline
#define UNROLL
#endif

#define PATH portable
#define BYTES 0
#define TARGET
#include "loops.h"

#if defined(__GNUC__) && defined(__x86_64__)
#include <immintrin.h>

#define PATH sse2
#define BYTES 16
#define TARGET
#include "loops.h"

#define PATH avx2
#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#include "loops.h"

#define PATH avx512
#define BYTES 64
#define TARGET __attribute__((target("avx512f,avx512dq,fma")))
#include "loops.h"

#elif defined(__GNUC__) && defined(__aarch64__)
#define PATH neon
#define BYTES 16
#define TARGET
#include "loops.h"
#endif

/* A path's loops in double or single precision, or NULL if this processor cannot run it. */
static inline const Loops *find_loops(const char *name, int single) {
#define OFFER(path, usable) \
    if (!strcmp(name, #path) && (usable)) return single ? &loops_##path##_float : &loops_##path##_double
    OFFER(portable, 1);
#if defined(__GNUC__) && defined(__x86_64__)
    OFFER(sse2, 1);
    OFFER(avx2, __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"));
    OFFER(avx512, __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"));
#elif defined(__GNUC__) && defined(__aarch64__)
    OFFER(neon, 1);
#endif
    return NULL;
}

/* Decayed sums reach subnormal numbers, which x86 handles slowly: flush them to 0 in a pass. */
#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
static inline unsigned flush_subnormals(void) {
    unsigned before = _mm_getcsr();
    _mm_setcsr(before | 0x8040);
    return before;
}
static inline void restore_subnormals(unsigned before) { _mm_setcsr(before); }
#else
static inline unsigned flush_subnormals(void) { return 0; }
static inline void restore_subnormals(unsigned before) { (void)before; }
#endif

#endif
