"""One term's rate and integral at every knot, in time order.

A single pass does not repay packing the source events as `Likelihood` does, so they are read where
they lie.
"""

from libc.math cimport INFINITY, exp
from libc.stdint cimport int32_t
from libc.string cimport memset

from gbmep._likelihood._core cimport BETA, COMPONENTS, POWER, RATIO, THETA, mixture
from gbmep._likelihood._knots cimport Arena, Knots, Neighbours, count_before
from gbmep._likelihood._vector cimport (
    LANES, Loops, find_loops, flush_subnormals, restore_subnormals,
)

cdef enum:
    E, ZE, GE, P_E, ROWS  # moments as in loops.h, and the derivative of E in the power
    BATCH = 64 * LANES  # lags decayed at a time

cdef double FORGOTTEN = 750  # beta times a lag after which the weight underflows to 0


def follow(
    Knots knots not None, Neighbours neighbours not None, const double[::1] kernel, double reach,
    str path, double[:, ::1] rate, double[:, ::1] integral,
):
    """Fill `rate` just before each knot and its `integral` since the last, in the user's units.

    `kernel` is a term's part of a point, with distances in units of `reach`. Row 0 of each array
    takes the value. Any more take its derivatives in alpha, beta, theta and the power.
    """
    cdef Py_ssize_t rows = rate.shape[0]
    fits = rate.shape[1] == integral.shape[1] == knots.size and integral.shape[0] == rows
    if not fits or rows not in (1, 1 + ROWS) or kernel.shape[0] != 4:
        raise ValueError("A trace needs one kernel, and one or five rows with a column per knot.")
    cdef Tracer tracer = Tracer(knots, neighbours, path, rows > 1)
    with nogil:
        before = flush_subnormals()
        tracer.run(&kernel[0])
        tracer.write(&kernel[0], reach, rate, integral)
        restore_subnormals(before)


cdef class Tracer(Arena):
    """Working memory. Arrays by knot hold `width` moments for each."""

    cdef Knots knots
    cdef Neighbours neighbours
    cdef const Loops *loops
    cdef Py_ssize_t width
    cdef int32_t *owner  # the knot of each source event that matters
    cdef Py_ssize_t *first  # by neighbour, the first such event
    cdef Py_ssize_t *count
    cdef double *weight
    cdef double *arrived  # the moments of the events since the last knot, before any decay
    cdef double *recent  # the same, decayed to the knot
    cdef double *held  # the moments of the whole past
    cdef double *lost  # how much they fell since the last knot

    def __init__(self, Knots knots, Neighbours neighbours, str path, bint slopes):
        self.knots, self.neighbours, self.width = knots, neighbours, ROWS if slopes else 1
        self.loops = find_loops(path.encode(), False)
        if self.loops == NULL:
            raise ValueError(f"Cannot run on the vector path {path!r}.")
        cdef Py_ssize_t size = knots.size * self.width
        self.owner = <int32_t *> self.take(neighbours.size, sizeof(int32_t))
        self.first = <Py_ssize_t *> self.take(neighbours.groups, sizeof(Py_ssize_t))
        self.count = <Py_ssize_t *> self.take(neighbours.groups, sizeof(Py_ssize_t))
        self.weight = <double *> self.take(neighbours.groups, sizeof(double))
        self.arrived = <double *> self.take(4 * size, sizeof(double))
        self.held, self.lost = self.arrived + size, self.arrived + 2 * size
        self.recent = self.arrived + 3 * size

    cdef int run(self, const double *kernel) except -1 nogil:
        cdef double table[COMPONENTS][4]
        cdef int r, components = 1
        table[0][0], table[0][1], table[0][2] = 1, 1, 0
        if kernel[POWER] < INFINITY:
            mixture(kernel[POWER], table)
            components = COMPONENTS
        memset(self.arrived, 0, 3 * self.knots.size * self.width * sizeof(double))
        self.file(kernel[THETA], FORGOTTEN * self.knots.scale / (kernel[BETA] * table[0][0]))
        for r in range(components):
            self.gather(kernel[BETA] * table[r][0] / self.knots.scale)
            self.carry(kernel[BETA] * table[r][0] / self.knots.scale, table[r])
        return 0

    cdef int file(self, double theta, double memory) except -1 nogil:
        """Find the knots of the events that have weight, back to `memory` before the first."""
        cdef int32_t *owner = self.owner
        cdef const double *times
        cdef double *arrived = self.arrived
        cdef double distance, weight, since = self.knots.time[0] - memory
        cdef Py_ssize_t i, j, count, width = self.width
        for j in range(self.neighbours.groups):
            times, count = self.neighbours.times[j], self.neighbours.count[j]
            distance = self.neighbours.distance[j]
            weight = self.weight[j] = exp(-theta * distance) if distance else 1
            self.first[j] = count_before(times, count, since) if weight else count
            count = self.knots.file(times + self.first[j], count - self.first[j], owner)
            for i in range(count):
                arrived[owner[i] * width + E] += weight
                if width > 1:
                    arrived[owner[i] * width + GE] += weight * distance
            self.count[j] = count
            owner += count
        return 0

    cdef void gather(self, double beta) noexcept nogil:
        cdef double lag[BATCH]
        cdef double decay[BATCH]
        cdef const int32_t *owner = self.owner
        cdef const double *time = self.knots.time
        cdef const double *times
        cdef double *recent = self.recent
        cdef double weight, distance, e
        cdef Py_ssize_t i, j, left, size, width = self.width
        memset(lag, 0, sizeof(lag))
        memset(recent, 0, self.knots.size * width * sizeof(double))
        for j in range(self.neighbours.groups):
            times, left = self.neighbours.times[j] + self.first[j], self.count[j]
            weight, distance = self.weight[j], self.neighbours.distance[j]
            while left:
                size = min(left, <Py_ssize_t> BATCH)
                for i in range(size):
                    lag[i] = time[owner[i]] - times[i]
                self.loops.decays(size, lag, beta, decay)
                for i in range(size):
                    e = weight * decay[i]
                    recent[owner[i] * width + E] += e
                    if width > 1:
                        recent[owner[i] * width + ZE] += e * beta * lag[i]
                        recent[owner[i] * width + GE] += e * distance
                times, owner, left = times + size, owner + size, left - size

    cdef void carry(self, double beta, const double *component) noexcept nogil:
        """The paper's recursion, for a row of `mixture`."""
        cdef double gap[BATCH]
        cdef double decay[BATCH]
        cdef double past[3]
        cdef double now[3]
        cdef const double *time = self.knots.time
        cdef double multiple = component[0], share = component[1], slope = component[2], fall
        cdef Py_ssize_t top = 0, size, i, at, m
        memset(gap, 0, sizeof(gap))
        memset(past, 0, sizeof(past))
        while top < self.knots.size:
            size = min(self.knots.size - top, <Py_ssize_t> BATCH)
            for i in range(top == 0, size):
                gap[i] = time[top + i] - time[top + i - 1]
            self.loops.decays(size, gap, beta, decay)
            for i in range(size):
                at = (top + i) * self.width
                now[E] = past[E] * decay[i] + self.recent[at + E]
                fall = past[E] + self.arrived[at + E] - now[E]
                self.held[at + E] += share * multiple * now[E]
                self.lost[at + E] += share * fall
                if self.width > 1:
                    self.held[at + P_E] += slope * multiple * now[E]
                    self.lost[at + P_E] += slope * fall
                    now[ZE] = (past[ZE] + beta * gap[i] * past[E]) * decay[i]
                    now[GE] = past[GE] * decay[i]
                    for m in range(<Py_ssize_t> ZE, <Py_ssize_t> P_E):
                        now[m] += self.recent[at + m]
                        self.held[at + m] += share * multiple * now[m]
                        self.lost[at + m] += share * (past[m] + self.arrived[at + m] - now[m])
                        past[m] = now[m]
                past[E] = now[E]
            top += size
        memset(self.lost, 0, self.width * sizeof(double))  # nothing leads up to the first knot

    cdef void write(
        self, const double *kernel, double reach, double[:, ::1] rate, double[:, ::1] integral
    ) noexcept nogil:
        cdef double ratio = kernel[RATIO], lag = self.knots.scale / kernel[BETA]
        cdef double alpha = ratio / lag
        cdef const double *held
        cdef const double *lost
        cdef Py_ssize_t k
        for k in range(self.knots.size):
            held, lost = self.held + k * self.width, self.lost + k * self.width
            rate[0, k], integral[0, k] = alpha * held[E], ratio * max(lost[E], 0)
            if self.width > 1:
                rate[1, k], integral[1, k] = held[E], lost[E] * lag
                rate[2, k], integral[2, k] = -ratio * held[ZE], -ratio * lag * (lost[E] + lost[ZE])
                rate[3, k], integral[3, k] = -alpha * reach * held[GE], -ratio * reach * lost[GE]
                rate[4, k], integral[4, k] = alpha * held[P_E], ratio * lost[P_E]
