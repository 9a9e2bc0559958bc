"""Climb a node's likelihood by Newton's method, inside a trust region and a box.

Steps are taken in log(1 + theta) and in the logs of the other parameters. A term whose ratio is 0
stays out, and an infinite theta or power stays infinite: so one `Likelihood` serves a model and
every model nested in it.
"""

import numpy as np

from libc.math cimport INFINITY, exp, expm1, fabs, isfinite, log, log1p, sqrt
from libc.string cimport memcpy, memset

from gbmep._likelihood._core cimport BETA, RATIO, SIZE, THETA, Evaluation, Likelihood

cdef enum:
    MAX_STEPS = 200

cpdef enum Outcome:
    CONVERGED = 0
    ABANDONED = 1  # heading for a known peak, or for one too low to matter
    STALLED = 2


# The likelihood's second-order expansion in the coordinates that can move.
cdef struct Local:
    int size
    int place[SIZE]
    double gradient[SIZE]
    double curvature[SIZE][SIZE]  # minus the Hessian
    double down[SIZE]  # how far each coordinate may fall, and rise
    double up[SIZE]


cdef class Climber:
    """Climbs within `lower` and `upper`, and stops early once ``cancelled[0]`` is set.

    `nearest` is the distance of the nearest neighbour, on the scale of theta, and `far` is where a
    theta goes once that neighbour has no weight left.
    """

    cdef Likelihood likelihood
    cdef const double[::1] lower, upper
    cdef const unsigned char[::1] cancelled
    cdef double nearest, far

    def __init__(
        self, Likelihood likelihood not None, const double[::1] lower, const double[::1] upper,
        double nearest, double far, const unsigned char[::1] cancelled,
    ):
        if not lower.shape[0] == upper.shape[0] == likelihood.size or cancelled.shape[0] != 1:
            raise ValueError(f"The bounds need {likelihood.size} numbers each.")
        self.likelihood, self.lower, self.upper = likelihood, lower, upper
        self.nearest, self.far, self.cancelled = nearest, far, cancelled

    def __call__(self, double[:, ::1] points, bint single, double tolerance, double best=-INFINITY):
        """Move each row of `points` to its peak. Returns their values and outcomes.

        In `single` precision the last step is taken on trust, and a climb is abandoned once it
        nears an earlier row's peak or cannot reach the `best` value known.
        """
        if points.shape[1] != self.likelihood.size:
            raise ValueError(f"A point has {self.likelihood.size} numbers.")
        values, outcomes = np.empty(points.shape[0]), np.empty(points.shape[0], dtype=np.intc)
        cdef double[::1] value = values
        cdef int[::1] outcome = outcomes
        cdef Py_ssize_t row
        with nogil:
            for row in range(points.shape[0]):
                self.likelihood.prepare(&points[row, 0], single)
                outcome[row] = self.climb(points, row, single, tolerance, best, &value[row])
                if single:
                    best = max(best, value[row])
        return values, outcomes

    cdef int climb(
        self, double[:, ::1] points, Py_ssize_t row, bint single, double tolerance, double best,
        double *value,
    ) noexcept nogil:
        cdef Evaluation here, there
        cdef Local local
        cdef double step[SIZE]
        cdef double trial[SIZE]
        cdef double *point = &points[row, 0]
        cdef size_t point_bytes = self.likelihood.size * sizeof(double)
        cdef double radius = 1.5, rise, gain, length
        cdef double noise = (1e-7 if single else 1e-14) * (10 + self.likelihood.knots.events)
        cdef bint damped, leapt, hopeless, bold = True
        cdef int i
        value[0] = -INFINITY
        if single and repeats(points, row, point):
            return ABANDONED
        self.likelihood.evaluate(point, single, False, &here)
        value[0] = here.value
        for _ in range(MAX_STEPS):
            if self.cancelled[0] or not isfinite(here.value):
                break
            self.expand(point, &here, &local)
            damped = trust_step(&local, radius, step)
            rise, length = predicted_rise(&local, step), 0
            for i in range(local.size):
                length = max(length, fabs(step[i]))
            self.move(point, &local, step, trial)
            leapt = bold and self.leap(point, &here, &local, step, trial)
            if not leapt and rise < (1e-3 * tolerance if damped else tolerance):
                if not damped and rise > 0 and length < (0.5 if single else 1e-3):
                    memcpy(point, trial, point_bytes)
                    value[0] += rise
                return CONVERGED
            hopeless = not damped and length < 1.5 and here.value + 3 * rise + 0.5 < best
            if single and (hopeless or repeats(points, row, trial)):
                return ABANDONED
            self.likelihood.evaluate(trial, single, False, &there)
            gain = there.value - here.value
            if not gain > -noise:
                if not leapt:
                    radius = length / 4
                bold = False
                continue
            if gain + noise < 0.25 * rise:
                radius = length / 2
            elif gain > 0.7 * rise:
                radius = min(max(radius, 2 * length), 3)
            memcpy(point, trial, point_bytes)
            here, value[0], bold = there, there.value, True
        return STALLED

    cdef void expand(self, const double *point, const Evaluation *here, Local *out) noexcept nogil:
        """Change coordinates, leaving out those that are frozen or pressed against a bound."""
        cdef double stretch[SIZE]
        cdef double slope, x
        cdef int at, part, i, j, n = 0
        for at in range(self.likelihood.size):
            part, x = part_of(at), point[at]
            if x == INFINITY or (at and point[at - part] == 0):
                continue
            stretch[n] = 1 if part == BETA else 1 + x if part == THETA else x
            slope = here.gradient[at] * stretch[n]
            out.down[n] = coordinate(at, self.lower[at]) - coordinate(at, x)
            out.up[n] = coordinate(at, self.upper[at]) - coordinate(at, x)
            if (out.down[n] > -1e-12 and slope <= 0) or (out.up[n] < 1e-12 and slope >= 0):
                continue
            out.place[n], out.gradient[n] = at, slope
            n += 1
        out.size = n
        for i in range(n):
            at = out.place[i]
            for j in range(n):
                out.curvature[i][j] = -here.hessian[at][out.place[j]] * stretch[i] * stretch[j]
            if part_of(at) != BETA:
                out.curvature[i][i] -= out.gradient[i]

    cdef void move(
        self, const double *point, const Local *local, const double *step, double *out
    ) noexcept nogil:
        cdef int i, at
        memcpy(out, point, self.likelihood.size * sizeof(double))
        for i in range(local.size):
            at = local.place[i]
            if step[i] <= local.down[i]:
                out[at] = self.lower[at]
            elif step[i] >= local.up[i]:
                out[at] = self.upper[at]
            elif part_of(at) == THETA:
                out[at] = max(expm1(log1p(point[at]) + step[i]), 0)
            else:
                out[at] = point[at] * exp(step[i])

    cdef bint leap(
        self, const double *point, const Evaluation *here, const Local *local, const double *step,
        double *trial,
    ) noexcept nogil:
        """Hurry parameters that are running to 0 or infinity, where Newton gains e-fold a step."""
        cdef int i, at, part
        cdef double slope, expected
        cdef bint leapt = False
        for i in range(local.size):
            at, slope = local.place[i], local.gradient[i]
            part = part_of(at)
            if part == RATIO:
                expected = here.expected[at // 4] if at else self.likelihood.knots.exposure
                if at and point[at] * expected < 1e-5:
                    trial[at], leapt = 0, True
                elif step[i] < -0.5 and local.curvature[i][i] < -2 * slope:
                    # Newton's step in the parameter itself, not its log, would pass 0.
                    trial[at] = max(0 if slope > -0.05 else point[at] * 0.03, self.lower[at])
                    leapt = True
            elif part == THETA and point[at] * self.nearest > 2:
                if point[at] * self.nearest > 20:
                    trial[at], leapt = self.far, leapt or point[at] != self.far
                elif slope > 0 and (trial[at] - point[at]) * self.nearest > 0.5:
                    trial[at], leapt = min(3 * trial[at] - 2 * point[at], self.upper[at]), True
                    if here.gradient[at] < 0.05 * self.nearest:
                        trial[at] = self.far
        return leapt


cdef inline int part_of(int at) noexcept nogil:
    """What a place in a point holds. The baseline behaves as a ratio does."""
    return (at - 1) % 4 if at else RATIO


cdef inline double coordinate(int at, double x) noexcept nogil:
    return log1p(x) if part_of(at) == THETA else log(x)


cdef bint repeats(double[:, ::1] points, Py_ssize_t row, const double *point) noexcept nogil:
    """Whether a point's kernels have nearly the shapes of an earlier row's.

    At given shapes the likelihood is concave in the baseline and the ratios, so they do not count.
    """
    cdef Py_ssize_t other
    cdef int at, part
    cdef double a, b, gap
    for other in range(row):
        for at in range(1, <int> points.shape[1]):
            a, b, part = point[at], points[other, at], part_of(at)
            if part == RATIO:
                if (a == 0) != (b == 0):
                    break
            elif a != b and point[at - part] != 0:
                gap = fabs(coordinate(at, a) - coordinate(at, b))
                if not gap < (0.7 if part == THETA else 0.5):
                    break
        else:
            return True
    return False


cdef double predicted_rise(const Local *local, const double *step) noexcept nogil:
    cdef double rise = 0
    cdef int i, j
    for i in range(local.size):
        rise += local.gradient[i] * step[i]
        for j in range(local.size):
            rise -= 0.5 * step[i] * local.curvature[i][j] * step[j]
    return rise


cdef bint trust_step(const Local *local, double radius, double *step) noexcept nogil:
    """The least damped uphill step within the radius and the box. Returns whether it is damped."""
    cdef double damping = 0, steepest = 1e-12, length
    cdef int i
    for i in range(local.size):
        steepest = max(steepest, fabs(local.gradient[i]))
    for _ in range(80):
        if boxed_step(local, damping, step):
            length = 0
            for i in range(local.size):
                length = max(length, fabs(step[i]))
            if length <= radius and predicted_rise(local, step) >= 0:
                return damping > 0
        damping = 2.5 * damping if damping else 1e-3 * steepest / radius
    memset(step, 0, SIZE * sizeof(double))
    return True


cdef bint boxed_step(const Local *local, double damping, double *step) noexcept nogil:
    """Newton's step, pinning coordinates at bounds they cross. False if not positive definite."""
    cdef double factor[SIZE][SIZE]
    cdef double solution[SIZE]
    cdef int free[SIZE]
    cdef int n = local.size, i, j, k, worst
    cdef double total, allowed, least
    for i in range(n):
        free[i] = i
    while True:
        for i in range(n):
            step[free[i]] = 0
        for i in range(n):  # Cholesky factor and forward substitution, row by row
            for j in range(i + 1):
                total = local.curvature[free[i]][free[j]] + (damping if i == j else 0)
                for k in range(j):
                    total -= factor[i][k] * factor[j][k]
                if i == j and not total > 0:
                    return False
                factor[i][j] = sqrt(total) if i == j else total / factor[j][j]
            total = local.gradient[free[i]]
            for k in range(local.size):
                total -= local.curvature[free[i]][k] * step[k]
            for k in range(i):
                total -= factor[i][k] * solution[k]
            solution[i] = total / factor[i][i]
        worst, least = -1, 1
        for i in range(n - 1, -1, -1):
            k, total = free[i], solution[i]
            for j in range(i + 1, n):
                total -= factor[j][i] * step[free[j]]
            step[k] = total / factor[i][i]
            allowed = local.down[k] if step[k] < 0 else local.up[k]
            if step[k] != 0 and allowed / step[k] < least:
                worst, least = i, allowed / step[k]
        if worst < 0:
            return True
        k = free[worst]
        step[k] = local.down[k] if step[k] < 0 else local.up[k]
        n -= 1
        free[worst] = free[n]
