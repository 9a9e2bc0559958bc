"""Screen a grid of kernels: how much would each add to a model that is already fitted?

Blending a kernel's rate f into an intensity as (1 - share) intensity + share f, with both scaled to
the number of events, leaves the compensator alone. The gain is then concave in the share, and a
step costs one division per event, with no pass over the source events.
"""

import numpy as np

from libc.math cimport INFINITY, fabs

from gbmep._likelihood._core cimport BETA, POWER, RATIO, THETA, Likelihood
from gbmep._likelihood._vector cimport LANES, Column, flush_subnormals, restore_subnormals


cdef class Screen:
    """One term's rate at every knot, in single precision, on a grid of `thetas` by `betas`."""

    cdef Likelihood likelihood
    cdef float[:, :, ::1] rate
    cdef double[:, ::1] expected
    cdef const double[::1] betas

    def __init__(
        self, Likelihood likelihood not None, int term, const double[::1] thetas,
        const double[::1] betas,
    ):
        if not 0 <= term < likelihood.terms:
            raise IndexError(term)
        cdef double[::1] point = np.full(likelihood.size, np.inf)
        cdef double kernel[4]
        cdef double integral[10]
        cdef Py_ssize_t i, j
        self.likelihood, self.betas = likelihood, betas
        self.expected = np.empty((thetas.shape[0], betas.shape[0]))
        self.rate = np.empty((*np.shape(self.expected), likelihood.knots.rows * LANES), np.float32)
        with nogil:
            likelihood.prepare(&point[0], True)
            before = flush_subnormals()
            for i in range(thetas.shape[0]):
                for j in range(betas.shape[0]):
                    kernel[THETA], kernel[BETA] = thetas[i], betas[j]
                    likelihood.sweep(term, kernel, True, 1, &self.rate[i, j, 0], integral)
                    self.expected[i, j] = integral[0]
            restore_subnormals(before)

    def gains(self, const float[::1] inverse):
        """For each kernel: the gain in log-likelihood, its share of events, and its ratio.

        `inverse` comes from `inverse_intensity`.
        """
        if inverse.shape[0] != self.rate.shape[2]:
            raise ValueError("The intensity belongs to other knots.")
        result = np.zeros((3, self.rate.shape[0], self.rate.shape[1]))
        cdef double[:, :, ::1] out = result
        cdef double events = self.likelihood.knots.events, share, most, scale
        cdef Py_ssize_t i, j
        with nogil:
            before = flush_subnormals()
            for i in range(self.rate.shape[0]):
                share = 0.2
                for j in range(self.rate.shape[1]):
                    if self.expected[i, j] < 1e-3:
                        continue
                    most = min(0.95, 0.95 * self.expected[i, j] / events)
                    scale = self.betas[j] * events / self.expected[i, j]
                    share = min(max(share, 0.5 / events), most)
                    out[0, i, j] = best_share(
                        self.likelihood, &self.rate[i, j, 0], &inverse[0], scale, most, &share
                    )
                    out[1, i, j], out[2, i, j] = share, share * events / self.expected[i, j]
            restore_subnormals(before)
        return result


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
