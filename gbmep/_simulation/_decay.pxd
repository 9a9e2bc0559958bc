"""exp(-x), inlined. It is most of a simulation's work, and the library call takes twice as long."""

from libc.math cimport exp
from libc.stdint cimport uint64_t
from libc.string cimport memcpy


cdef inline void fill_powers(double *powers) noexcept nogil:
    """The 512 numbers that `decayed` looks up."""
    cdef int k
    for k in range(512):
        powers[k] = exp(-k * (0.6931471805599453 / 512))


cdef inline double decayed(double x, const double *powers) noexcept nogil:
    """exp(-x) for x >= 0, to a relative 1e-13. Above 200 it is exp(-200)."""
    cdef double steps = (x if x < 200 else 200) * (512 / 0.6931471805599453)
    cdef double rounded = steps + 4503599627370496.0  # 2 ** 52, leaving a whole number in its bits
    cdef double rest = ((rounded - 4503599627370496.0) - steps) * (0.6931471805599453 / 512)
    cdef double power
    cdef uint64_t whole, bits
    memcpy(&whole, &rounded, 8)
    memcpy(&bits, &powers[whole & 511], 8)
    bits -= (whole >> 9) << 52
    memcpy(&power, &bits, 8)
    return power * ((1 + rest) + rest * rest * (0.5 + rest * (1. / 6)))
