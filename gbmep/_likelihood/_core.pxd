from gbmep._likelihood._knots cimport Arena, Knots
from gbmep._likelihood._layout cimport Sources
from gbmep._likelihood._vector cimport Loops

cdef enum:
    MAX_TERMS = 4
    SIZE = 17  # 1 + 4 * MAX_TERMS
    COMPONENTS = 44  # exponentials in a power law
    # A term's four places in a point.
    RATIO = 0
    BETA = 1
    THETA = 2
    POWER = 3


cdef struct Evaluation:
    double value
    double gradient[SIZE]
    double hessian[SIZE][SIZE]
    double expected[MAX_TERMS]  # each term's compensator at a branching ratio of 1


cdef void mixture(double power, double (*table)[4]) noexcept nogil


cdef class Likelihood(Arena):
    cdef readonly Knots knots
    cdef readonly tuple sources
    cdef readonly int terms, size
    cdef readonly Py_ssize_t passes
    cdef const Loops *loops[2]
    cdef void *wide[MAX_TERMS]
    cdef void *own[MAX_TERMS]
    cdef char *moments_of[MAX_TERMS]
    cdef int room[MAX_TERMS]
    cdef char *scratch

    cdef int prepare(self, const double *point, bint single) except -1 nogil
    cdef int sweep(
        self, int term, const double *kernel, bint single, int moments, void *out, double *integral
    ) noexcept nogil
    cdef int fill(
        self, int term, const double *kernel, bint single, double *integral
    ) noexcept nogil
    cdef void evaluate(
        self, const double *point, bint single, bint complete, Evaluation *out
    ) noexcept nogil
