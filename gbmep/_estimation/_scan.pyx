"""Screen a grid of kernels: how much would each add to a model that is already fitted?

Blending a kernel's rate f into an intensity as (1 - share) intensity + share f, with both scaled to
the number of events, leaves the compensator alone. The gain is then concave in the share, and a
step costs one division per event, with no pass over the source events.
"""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from gbmep._likelihood._core cimport BETA, POWER, RATIO, THETA, Likelihood
from gbmep._likelihood._vector cimport LANES, Column, flush_subnormals, restore_subnormals

cdef enum:
    MAX_GRID = 32


cdef class Screen:
    """One term's rate at every knot, in single precision, at `theta` and each of `betas`."""

    cdef Likelihood likelihood
    cdef float[:, ::1] rate
    cdef const double[::1] betas
    cdef double theta
    cdef double expected[MAX_GRID]

    def __init__(
        self, Likelihood likelihood not None, int term, double theta, const double[::1] betas
    ):
        if not 0 <= term < likelihood.terms or betas.shape[0] > MAX_GRID:
            raise ValueError(f"A screen needs one of the terms, and at most {MAX_GRID} betas.")
        cdef double[::1] point = np.full(likelihood.size, np.inf)
        cdef double kernel[4]
        cdef double integral[10]
        cdef Py_ssize_t j
        self.likelihood, self.theta, self.betas = likelihood, theta, betas
        self.rate = np.empty((betas.shape[0], likelihood.knots.rows * LANES), np.float32)
        with nogil:
            likelihood.prepare(&point[0], True)
            before = flush_subnormals()
            for j in range(betas.shape[0]):
                kernel[THETA], kernel[BETA] = theta, betas[j]
                likelihood.sweep(term, kernel, True, 1, &self.rate[j, 0], integral)
                self.expected[j] = integral[0]
            restore_subnormals(before)

    def additions(self, const double[::1] base, const float[::1] inverse, int term):
        """A (gain, point) for each beta at which the gain from adding `term` has a maximum.

        `inverse` is the `inverse_intensity` of the fitted point `base`.
        """
        if inverse.shape[0] != self.rate.shape[1] or base.shape[0] != self.likelihood.size:
            raise ValueError("The point and its intensity belong to another likelihood.")
        if not 0 <= term < self.likelihood.terms:
            raise IndexError(term)
        cdef double events = self.likelihood.knots.events, share = 0.2, most, scale
        cdef double gain[MAX_GRID + 2]
        cdef double shares[MAX_GRID]
        cdef double[::1] point
        cdef Py_ssize_t j, at
        memset(gain, 0, sizeof(gain))
        with nogil:
            before = flush_subnormals()
            for j in range(self.betas.shape[0]):
                if self.expected[j] > 1e-3:
                    most = 0.95 * min(1, self.expected[j] / events)
                    scale = self.betas[j] * events / self.expected[j]
                    share = min(max(share, 0.5 / events), most)
                    gain[j + 1] = best_share(
                        self.likelihood, &self.rate[j, 0], &inverse[0], scale, most, &share
                    )
                    shares[j] = share
            restore_subnormals(before)
        found = []
        for j in range(self.betas.shape[0]):
            if max(gain[j], 0) < gain[j + 1] >= gain[j + 2]:
                start = np.empty(base.shape[0])
                point = start
                for at in range(base.shape[0]):
                    point[at] = base[at] * (1 - shares[j] if at % 4 == 1 + RATIO else 1)
                # A baseline near 0 would be slow to recover in steps of its log.
                least = 0.02 * events / self.likelihood.knots.exposure
                point[0] = max(base[0] * (1 - shares[j]), least)
                point[1 + 4 * term + RATIO] = shares[j] * events / self.expected[j]
                point[1 + 4 * term + BETA], point[1 + 4 * term + THETA] = self.betas[j], self.theta
                found.append((gain[j + 1], start))
        return found


cdef double best_share(
    Likelihood likelihood, const float *rate, const float *inverse, double scale, double most,
    double *share,
) noexcept nogil:
    """Improve `share` within (0, most] by Newton's method, and return its gain."""
    cdef double slopes[2]
    cdef double gain = 0, step, rise
    for _ in range(8):
        gain = likelihood.loops[1].blend(
            &likelihood.knots.track[1], rate, inverse, scale, share[0], slopes
        )
        step = slopes[0] / (slopes[1] + 1e-30)
        step = max(min(step, most - share[0]), -0.9 * share[0])
        rise = step * (slopes[0] - 0.5 * step * slopes[1])
        if gain - slopes[0] * share[0] < 0.01 and slopes[0] < 0:  # by concavity, nothing to gain
            return 0
        share[0] += step
        gain += rise
        if rise < 0.02 + 0.05 * fabs(gain):
            break
    return gain


def inverse_intensity(Likelihood likelihood not None, const double[::1] point):
    """1 / intensity at the targets of a fitted point, and 0 at the other knots."""
    if point.shape[0] != likelihood.size:
        raise ValueError(f"A point has {likelihood.size} numbers.")
    result = np.full(likelihood.knots.rows * LANES, point[0], dtype=np.float32)
    cdef float[::1] out = result
    cdef const float *target = <const float *> likelihood.knots.track[1].target
    cdef const double *kernel
    cdef double integral[10]
    cdef Column column
    cdef Py_ssize_t k
    cdef int term, width
    with nogil:
        likelihood.prepare(&point[0], True)
        before = flush_subnormals()
        for term in range(likelihood.terms):
            kernel = &point[1 + 4 * term]
            if kernel[RATIO] == 0:
                continue
            column.values = likelihood.moments_of[term]
            if kernel[POWER] < INFINITY:
                width = likelihood.fill(term, kernel, True, integral)
            else:
                width = likelihood.sweep(term, kernel, True, 1, <void *> column.values, integral)
            column.stride, column.weight = width * LANES, kernel[RATIO] * kernel[BETA]
            likelihood.loops[1].add(likelihood.knots.rows, column, &out[0], LANES)
        for k in range(out.shape[0]):
            out[k] = target[k] / out[k]
        restore_subnormals(before)
    return result
