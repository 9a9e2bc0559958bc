"""One node's log-likelihood, with its exact gradient and Hessian, in one pass.

A *point* is the baseline, then four numbers per term: the branching ratio alpha / beta, beta, theta
and the power. A term with infinite theta reads only the node's own events, and one with infinite
power decays exponentially. Derivatives are in log(beta), and in the others as they are.

With multiplier m, a term's compensator is its ratio times (the sum over source events of m times
their distance weight) + (the sum over the edges of m of its jump times the decayed sum there).
The sum of log(m) over the targets does not depend on the point, and is left to the caller.
"""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY, exp, isfinite, lgamma, log
from libc.string cimport memset

from gbmep._likelihood._vector cimport (
    LANES, MAX_COLUMNS, MAX_LEADING, RECORD, Column, find_loops, flush_subnormals,
    restore_subnormals,
)

cdef enum:
    # A term's columns: the six moments of loops.h, then the power's derivatives of E, ZE, GE and E.
    E, ZE, ZZE, GE, ZGE, GGE, P_E, P_ZE, P_GE, PP_E, COLUMNS

# A power law is a gamma mixture of exponentials, summed here on an even grid of log rates.
cdef double LOWEST_LOG_RATE = -15.0
cdef double LOG_RATE_STEP = 0.5

PATHS = ("avx512", "avx2", "neon", "sse2", "portable")


def usable_paths():
    """The vector paths that this processor can run, fastest first."""
    return [path for path in PATHS if find_loops(path.encode(), False) != NULL]


def power_mixture(double power):
    """Rates (as multiples of beta), their shares, and the shares' derivatives in the power."""
    table = np.empty((COMPONENTS, 4))
    cdef double[:, ::1] rows = table
    mixture(power, <double (*)[4]> &rows[0, 0])
    return table[:, 0], table[:, 1], table[:, 2]


cdef void mixture(double power, double (*table)[4]) noexcept nogil:
    """For each component: its rate, its share, and the share's two derivatives."""
    cdef double x = power + 12, digamma, trigamma, log_rate, rate, slope
    cdef double w = 1 / (x * x), constant = power * log(power) - lgamma(power)
    cdef int r
    digamma = log(x) - 0.5 / x - w * (1. / 12 - w * (1. / 120 - w * (1. / 252 - w / 240)))
    trigamma = (1 + 0.5 / x + w * (1. / 6 - w * (1. / 30 - w * (1. / 42 - w / 30)))) / x
    for r in range(12):  # the asymptotic series hold at power + 12; step back from there
        digamma -= 1 / (power + r)
        trigamma += 1 / ((power + r) * (power + r))
    for r in range(COMPONENTS):
        log_rate = LOWEST_LOG_RATE + r * LOG_RATE_STEP
        rate = exp(log_rate)
        slope = log(power) + 1 - digamma + log_rate - rate
        table[r][0] = rate
        table[r][1] = LOG_RATE_STEP * exp(constant + power * (log_rate - rate))
        table[r][2] = table[r][1] * slope
        table[r][3] = table[r][1] * (slope * slope + 1 / power - trigamma)


cdef class Likelihood(Arena):
    """The likelihood of `knots`, with a (neighbourhood, node alone) pair of `Sources` per term.

    It owns its working memory, so one thread may use it at a time.
    """

    def __init__(self, Knots knots not None, sources, str path):
        cdef Sources wide, own
        self.knots, self.sources = knots, tuple(sources)
        self.terms, self.size = len(self.sources), 1 + 4 * len(self.sources)
        for single in range(2):
            self.loops[single] = find_loops(path.encode(), single)
        if self.loops[0] == NULL or self.terms > MAX_TERMS:
            raise ValueError(f"Cannot run {self.terms} terms on the vector path {path!r}.")
        for term, (wide, own) in enumerate(self.sources):
            if wide is None or own is None or own.spatial:
                raise ValueError("A term needs its sources, and those of them at distance 0.")
            self.wide[<int> term], self.own[<int> term] = <void *> wide, <void *> own
        self.scratch = <char *> self.take(knots.rows * LANES * RECORD, sizeof(double))
        with nogil:
            knots.lay_out()

    def __call__(self, const double[::1] point, bint single=False):
        """The value, gradient and Hessian at a point."""
        cdef Evaluation result
        if point.shape[0] != self.size:
            raise ValueError(f"A point has {self.size} numbers.")
        with nogil:
            self.prepare(&point[0], single)
            self.evaluate(&point[0], single, True, &result)
        gradient = np.array(<double[:SIZE]> result.gradient)
        hessian = np.array(<double[:SIZE, :SIZE]> &result.hessian[0][0])
        return result.value, gradient[:self.size], hessian[:self.size, :self.size]

    cdef int prepare(self, const double *point, bint single) except -1 nogil:
        """Make the room that `evaluate` needs for points with these kinds of kernel."""
        cdef int term, columns
        for term in range(self.terms):
            columns = RECORD if (<Sources> self.wide[term]).spatial else 4
            if point[1 + 4 * term + POWER] < INFINITY:
                columns = COLUMNS
            if columns > self.room[term]:
                self.moments_of[term] = <char *> self.take(
                    self.knots.rows * LANES * columns, sizeof(double)
                )
                self.room[term] = columns
            if single:
                (<Sources> self.wide[term]).round_to_single()
                (<Sources> self.own[term]).round_to_single()
        return 0

    cdef int sweep(
        self, int term, const double *kernel, bint single, int moments, void *out, double *integral
    ) noexcept nogil:
        """One exponential kernel's moments at every knot, and their part in the compensator.

        `moments` is 1 for the value alone, or 0 for all that the term has. Returns how many.
        """
        cdef void *chosen = self.wide[term] if kernel[THETA] < INFINITY else self.own[term]
        cdef double theta = kernel[THETA] if (<Sources> chosen).spatial else 0, weight, distance
        cdef Py_ssize_t j
        if moments == 0:
            moments = 6 if (<Sources> chosen).spatial else 3
        self.loops[single].gather(
            &(<Sources> chosen).packed[single], self.knots.rows, kernel[BETA], theta, moments, out
        )
        self.loops[single].carry(&self.knots.track[single], kernel[BETA], moments, out)
        memset(integral, 0, COLUMNS * sizeof(double))
        for j in range((<Sources> chosen).neighbours.groups):
            distance = (<Sources> chosen).neighbours.distance[j]
            weight = (<Sources> chosen).exposure[j] * exp(-theta * distance)
            integral[E] += weight
            integral[GE] += weight * distance
            integral[GGE] += weight * distance * distance
        if single:
            add_jumps(self.knots, <float *> out, moments, integral)
        else:
            add_jumps(self.knots, <double *> out, moments, integral)
        return moments

    cdef int fill(
        self, int term, const double *kernel, bint single, double *integral
    ) noexcept nogil:
        """A term's columns and their integrals. Returns how many columns there are."""
        cdef char *out = self.moments_of[term]
        if kernel[POWER] == INFINITY:
            return self.sweep(term, kernel, single, 0, out, integral)
        cdef double table[COMPONENTS][4]
        cdef double component[4]
        cdef double part[COLUMNS]
        cdef int[COLUMNS] moment = [E, ZE, ZZE, GE, ZGE, GGE, E, ZE, GE, E]
        cdef int[COLUMNS] derivative = [1, 1, 1, 1, 1, 1, 2, 2, 2, 3]
        cdef size_t row_bytes = LANES * (sizeof(float) if single else sizeof(double))
        cdef int r, c, moments
        cdef Column column
        mixture(kernel[POWER], table)
        memset(out, 0, self.knots.rows * COLUMNS * row_bytes)
        memset(integral, 0, COLUMNS * sizeof(double))
        for r in range(COMPONENTS):
            if table[r][1] * max(table[r][0], 1) < (1e-7 if single else 1e-18):
                continue
            component[BETA], component[THETA] = kernel[BETA] * table[r][0], kernel[THETA]
            moments = self.sweep(term, component, single, 0, self.scratch, part)
            for c in range(COLUMNS):
                if moment[c] < moments:
                    column.values = self.scratch + moment[c] * row_bytes
                    column.stride = moments * LANES
                    column.weight = table[r][derivative[c]] * table[r][0]
                    self.loops[single].add(
                        self.knots.rows, column, out + c * row_bytes, COLUMNS * LANES
                    )
                    integral[c] += table[r][derivative[c]] * part[moment[c]]
        return COLUMNS

    cdef void evaluate(
        self, const double *point, bint single, bint complete, Evaluation *out
    ) noexcept nogil:
        """The value and derivatives. Unless `complete`, terms with ratio 0 are skipped."""
        cdef Column columns[MAX_COLUMNS]
        cdef double integral[MAX_TERMS][COLUMNS]
        cdef double summed[MAX_TERMS][COLUMNS]
        cdef double sums[MAX_COLUMNS]
        cdef double gram[MAX_LEADING * MAX_LEADING]
        cdef int place[MAX_COLUMNS]
        cdef int width[MAX_TERMS]
        # First derivatives need these four columns, in the order of a term's places in a point.
        cdef int[COLUMNS] order = [E, ZE, GE, P_E, ZZE, ZGE, GGE, P_ZE, P_GE, PP_E]
        cdef size_t row_bytes = LANES * (sizeof(float) if single else sizeof(double))
        cdef int term, count = 1, leading = 1, stage, i, j, c
        cdef const double *kernel
        cdef unsigned before = flush_subnormals()
        self.passes += 1
        for term in range(self.terms):
            kernel, width[term] = point + 1 + 4 * term, 0
            if complete or kernel[RATIO] > 0:
                width[term] = self.fill(term, kernel, single, integral[term])
        for stage in range(2):
            leading = count
            for term in range(self.terms):
                kernel = point + 1 + 4 * term
                for i in range(4 * stage, 4 + 6 * stage):
                    c = order[i]
                    if c < width[term]:
                        columns[count].values = self.moments_of[term] + c * row_bytes
                        columns[count].stride = width[term] * LANES
                        columns[count].weight = kernel[RATIO] * kernel[BETA] if c == E else 0
                        place[count] = COLUMNS * term + i
                        count += 1
        memset(sums, 0, sizeof(sums))
        memset(gram, 0, leading * MAX_LEADING * sizeof(double))
        memset(summed, 0, sizeof(summed))
        memset(out, 0, sizeof(Evaluation))
        out.value = self.loops[single].reduce(
            &self.knots.track[single], point[0], columns, leading, count, sums, gram
        )
        restore_subnormals(before)

        place[0] = 0
        for i in range(1, count):
            summed[place[i] // COLUMNS][order[place[i] % COLUMNS]] = sums[i]
            place[i] = 1 + 4 * (place[i] // COLUMNS) + place[i] % COLUMNS
        for i in range(leading):
            for j in range(i + 1):
                out.hessian[place[i]][place[j]] = -gram[i * MAX_LEADING + j]
                out.hessian[place[j]][place[i]] = -gram[i * MAX_LEADING + j]
        out.value -= point[0] * self.knots.exposure
        out.gradient[0] = sums[0] - self.knots.exposure
        for term in range(self.terms):
            if width[term]:
                moments_to_parameters(out, self.size, 1 + 4 * term, point)
        for term in range(self.terms):
            if width[term]:
                add_term(out, 1 + 4 * term, point, summed[term], integral[term])
                out.expected[term] = integral[term][E]
        if not isfinite(sums[0]):  # the intensity was 0 at an event
            out.value = -INFINITY


cdef void add_jumps(
    Knots knots, const floating *values, int moments, double *integral
) noexcept nogil:
    """Add each jump of the multiplier times the 1, 3 or 6 moments at its knot."""
    cdef double total[6]
    cdef const floating *here
    cdef Py_ssize_t j, m
    cdef size_t at
    memset(total, 0, sizeof(total))
    for j in range(knots.jumps):
        at = knots.jump_at[j]
        here = values + at // LANES * LANES * moments + at % LANES
        for m in range(6):  # a constant bound, so that the totals stay in registers
            if m < moments:
                total[m] += knots.jump[j] * here[m * LANES]
    for m in range(6):
        integral[m] += total[m]


cdef void moments_to_parameters(
    Evaluation *out, int size, int at, const double *point
) noexcept nogil:
    """Turn a term's rows and columns of the Hessian from products of moments into derivatives."""
    cdef double beta = point[at + BETA], alpha = point[at + RATIO] * beta
    cdef double *first
    cdef int side, k, step
    for side in range(2):
        step = 1 if side else SIZE
        for k in range(size):
            first = &out.hessian[k][at] if side else &out.hessian[at][k]
            first[BETA * step] = alpha * (first[0] - first[BETA * step])
            first[THETA * step] *= -alpha
            first[POWER * step] *= alpha
            first[0] *= beta


cdef void add_term(
    Evaluation *out, int at, const double *point, const double *s, const double *integral
) noexcept nogil:
    """Add what is linear in a term: (the sum of its rate / intensity) - (its compensator)."""
    cdef double ratio = point[at + RATIO], beta = point[at + BETA]
    cdef double first[4]
    cdef double second[4][4]
    cdef double cross
    cdef int i, j
    first[RATIO] = beta * s[E] - integral[E]
    first[BETA] = beta * (s[E] - s[ZE]) + integral[ZE]
    first[THETA] = integral[GE] - beta * s[GE]
    first[POWER] = beta * s[P_E] - integral[P_E]
    second[BETA][BETA] = beta * (s[E] - 3 * s[ZE] + s[ZZE]) + integral[ZE] - integral[ZZE]
    second[THETA][BETA] = beta * (s[ZGE] - s[GE]) - integral[ZGE]
    second[THETA][THETA] = beta * s[GGE] - integral[GGE]
    second[POWER][BETA] = beta * (s[P_E] - s[P_ZE]) + integral[P_ZE]
    second[POWER][THETA] = integral[P_GE] - beta * s[P_GE]
    second[POWER][POWER] = beta * s[PP_E] - integral[PP_E]
    out.value -= ratio * integral[E]
    out.gradient[at] = first[RATIO]
    for i in range(1, 4):
        out.gradient[at + i] = ratio * first[i]
        for j in range(i + 1):
            cross = ratio * second[i][j] if j else first[i]
            out.hessian[at + i][at + j] += cross
            if j != i:
                out.hessian[at + j][at + i] += cross
