"""Ogata's thinning on a network.

A node's rate is ``shared * level[node] * (baseline[node] + its cells)``, where a *cell* is one
decaying exponential. A cell is brought up to date only when it is touched, so its stored value is
an upper bound. A binary tree sums the nodes' bounds. A candidate arrives at the rate of the root,
descends to a node, and is accepted in the ratio of that node's true rate to its bound. Only
arrivals and changes of the multiplier can raise a rate between candidates, and the clock stops at
each of them.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, log
from libc.stdint cimport int32_t, int64_t

from gbmep._simulation._decay cimport decayed, fill_powers


cdef extern from "numpy/random/bitgen.h":
    ctypedef struct bitgen_t:
        void *state
        double (*next_double)(void *) noexcept nogil

cdef enum:
    VALUE, UPDATED, BETA, SHARE  # the columns of `cells`

cdef enum Status:
    PAUSED, FINISHED, NO_DOCK

cdef enum:
    STEPS = 16384  # between two looks for Ctrl-C
    NOWHERE = -1
    BATCH = 32  # trips whose destinations are looked up together
    CACHED_ROUTES = 100_000  # about the most choices that stay in a processor's cache

#: The destination of a start that found no bike.
LOST = NOWHERE

cdef double powers[512]
fill_powers(powers)


cdef inline double uniform(bitgen_t *random) noexcept nogil:
    return random.next_double(random.state)


cdef inline double exponential(bitgen_t *random) noexcept nogil:
    return -log(1 - uniform(random))


cdef inline void decay(double *cell, double time) noexcept nogil:
    cdef double fall = cell[BETA] * (time - cell[UPDATED])
    # Stop short of subnormal numbers, which are slow.
    cell[VALUE] = cell[VALUE] * decayed(fall, powers) if cell[VALUE] > 1e-200 else 0
    cell[UPDATED] = time


cdef class Thinning:
    """A simulator of `Kernels`, with optional `Routes` and `Docks`. One thread may use it."""

    cdef Py_ssize_t size, leaves
    cdef const double[::1] baseline, jump
    cdef const int64_t[::1] first_cell, first_link
    cdef const int64_t[:, ::1] links
    cdef double[:, ::1] cells
    cdef double[::1] tree, level
    cdef double shared, credit
    cdef readonly double now

    cdef const double[::1] change_time, change_value
    cdef const int64_t[::1] change_target
    cdef Py_ssize_t change

    cdef object routes
    cdef bint travels
    cdef const int64_t[:, ::1] guide
    cdef const int64_t[::1] first_observed
    cdef const int32_t[::1] choice
    cdef const double[::1] cumulative, observed, fresh
    cdef Py_ssize_t fresh_used
    cdef bint defers
    cdef Py_ssize_t unrouted
    cdef Py_ssize_t[BATCH] unrouted_trip
    cdef double[BATCH] unrouted_draw

    cdef object docks
    cdef bint diverts
    cdef const int32_t[:, ::1] nearby
    cdef const double[::1] capacity
    cdef double[::1] stock, shut
    cdef int64_t[::1] diverted

    cdef double[::1] start, end, due
    cdef int32_t[::1] origin, destination
    cdef int64_t[::1] due_trip
    cdef Py_ssize_t count, under_way
    cdef bitgen_t *random

    def __init__(self, kernels, routes=None, docks=None, Py_ssize_t expected=0):
        self.baseline, self.jump, self.links = kernels.baseline, kernels.jump, kernels.links
        self.first_cell, self.first_link = kernels.first_cell, kernels.first_link
        self.size = len(kernels.baseline)
        self.leaves = 1 << (self.size - 1).bit_length()
        zeros = np.zeros(len(kernels.beta))
        self.cells = np.column_stack([zeros, zeros, kernels.beta, kernels.share])
        self.tree, self.level = np.zeros(2 * self.leaves), np.ones(self.size)
        self.routes, self.travels = routes, routes is not None
        self.fresh = np.zeros(0)
        if self.travels:
            self.guide, self.choice = routes.guide, routes.choice
            self.cumulative = routes.cumulative
            self.first_observed, self.observed = routes.first_observed, routes.observed
            self.defers = len(routes.choice) > CACHED_ROUTES and not len(routes.observed)
        self.docks, self.diverts = docks, docks is not None
        if self.diverts:
            self.nearby, self.capacity = docks.nearby, docks.capacity
        self.stock, self.shut = np.full(self.size, np.inf), np.zeros(self.size)
        self.diverted = np.zeros(self.size, np.int64)
        room = expected + 2 * STEPS
        self.start, self.end = np.empty(room), np.empty(room)
        self.origin, self.destination = np.zeros(room, np.int32), np.zeros(room, np.int32)
        self.due, self.due_trip = np.empty(2 * STEPS), np.empty(2 * STEPS, np.int64)

    def absorb(self, const int64_t[::1] sources, const double[::1] times):
        """Take in past events in time order. A source is a node, plus the size for an end."""
        cdef Py_ssize_t k, link
        if len(sources) != len(times):
            raise ValueError("Each event needs one source and one time.")
        with nogil:
            for k in range(times.shape[0]):
                for link in range(self.first_link[sources[k]], self.first_link[sources[k] + 1]):
                    self.add_jump(link, times[k])

    def excitation(self, double time):
        """The value of every cell at a time."""
        cells = np.asarray(self.cells)
        return cells[:, VALUE] * np.exp(-cells[:, BETA] * np.maximum(time - cells[:, UPDATED], 0))

    def begin(self, schedule, excitation=0.0, destination=(), end=()):
        """Go to the start of a `Schedule`, with the cells' values and the trips under way then."""
        cdef Py_ssize_t k
        self.change_time, self.change_target = schedule.time, schedule.target
        self.change_value, self.change = schedule.value, 0
        self.now, self.shared, self.credit = schedule.span[0], 1, -1
        cells = np.asarray(self.cells)
        cells[:, VALUE], cells[:, UPDATED] = excitation, self.now
        self.level[:] = 1
        self.shut[:] = 0
        self.diverted[:] = 0
        if self.diverts:
            self.stock = self.docks.stock.copy()
        for k in range(self.size):
            self.set_bound(k, self.rate(k))
        self.count = self.under_way = 0
        self.make_room(len(end))
        self.count = len(end)
        self.start[: self.count] = -INFINITY
        np.asarray(self.destination)[: self.count] = destination
        np.asarray(self.end)[: self.count] = end
        for k in range(self.count):
            self.push(k)

    def run(self, rng, double until, Py_ssize_t limit):
        """Simulate to `until` and return True, or stop after `limit` starts and return False."""
        cdef Status status = PAUSED
        cdef Py_ssize_t steps
        cdef bint lone = self.is_lone()
        generator = rng.bit_generator
        self.random = <bitgen_t *> PyCapsule_GetPointer(generator.capsule, "BitGenerator")
        limit += self.count
        while status != FINISHED and self.count < limit:
            steps = min(<Py_ssize_t> STEPS, limit - self.count)
            self.make_room(steps)
            if self.travels and self.fresh_used == self.fresh.shape[0]:
                batch = min(4 * self.fresh_used + 256, 4 * STEPS)
                self.fresh, self.fresh_used = self.routes.durations.draw(rng, batch), 0
            with generator.lock, nogil:
                status = self.advance_lone(until, steps) if lone else self.advance(until, steps)
                self.route_batch()
            if status == NO_DOCK:
                wanted = self.destination[self.due_trip[0]]
                self.arrive(self.docks.refuge(wanted, self.stock.base, self.shut.base))
            PyErr_CheckSignals()
        return status == FINISHED

    def trips(self):
        """Views of origin, destination, start and end. Only `Routes` fill the second and last."""
        columns = self.origin.base, self.destination.base, self.start.base, self.end.base
        return tuple([column[: self.count] for column in columns])

    def diversions(self):
        """How many arrivals each node turned away."""
        return np.array(self.diverted)

    cdef make_room(self, Py_ssize_t more):
        if self.count + more > self.start.shape[0]:
            self.start, self.end = grown(self.start, more), grown(self.end, more)
            self.origin, self.destination = grown(self.origin, more), grown(self.destination, more)
        if self.under_way + more > self.due.shape[0]:
            self.due, self.due_trip = grown(self.due, more), grown(self.due_trip, more)

    cdef Status advance(self, double until, Py_ssize_t steps) noexcept nogil:
        """Take up to `steps` steps, each a candidate, an arrival or a change of the multiplier."""
        cdef double arrival, change, stop, bound, needed
        cdef Py_ssize_t node
        if self.credit < 0:  # the integrated bound that remains before the next candidate
            self.credit = exponential(self.random)
        for _ in range(steps):
            arrival = self.due[0] if self.under_way else INFINITY
            change = self.change_time[self.change]
            stop = min(arrival, change, until)
            bound = self.shared * self.tree[1]
            needed = bound * (stop - self.now)
            if self.credit < needed:
                self.now = min(self.now + self.credit / bound, stop)
                self.credit = exponential(self.random)
                self.try_candidate()
                if self.travels and self.fresh_used == self.fresh.shape[0]:
                    break
                continue
            self.credit -= needed
            self.now = stop
            if stop == until:
                return FINISHED
            if stop == change:
                self.apply_change()
            else:
                if self.unrouted and self.due_trip[0] >= self.unrouted_trip[0]:
                    self.route_batch()
                node = self.free_dock(self.destination[self.due_trip[0]])
                if node == NOWHERE:
                    return NO_DOCK
                self.arrive(node)
        return PAUSED

    cdef bint is_lone(self) noexcept:
        """Whether this is one self-exciting stream, with one exponential and no multiplier."""
        return (
            self.size == self.cells.shape[0] == self.first_link[1] == self.change_time.shape[0] == 1
            and not self.travels
        )

    cdef Status advance_lone(self, double until, Py_ssize_t steps) noexcept nogil:
        """`advance` where `is_lone`, with no branch to mispredict and time in units of 1 / beta."""
        cdef double lag = 1 / self.cells[0, BETA], baseline = self.baseline[0] * lag
        cdef double value = self.cells[0, VALUE] * lag, now = self.now, bound, gap
        cdef double *start = &self.start[0]
        cdef double[2] jumps = [0, self.jump[0] * self.cells[0, SHARE] * lag]
        cdef double[64] gaps, heights
        cdef Py_ssize_t count = self.count, k
        cdef bint accepted
        for k in range(64):
            gaps[k], heights[k] = exponential(self.random), uniform(self.random)
        for k in range(steps):
            bound = baseline + value
            gap = gaps[k & 63] / bound
            now += gap * lag
            if not now < until:
                break
            value *= decayed(gap, powers)
            accepted = heights[k & 63] * bound - baseline < value
            start[count] = now
            count += accepted
            value += jumps[accepted]
            # Drawn well ahead of their use, they cost nothing while the lines above wait.
            gaps[k & 63], heights[k & 63] = exponential(self.random), uniform(self.random)
        self.cells[0, VALUE], self.count = value / lag, count
        self.now = now if now < until else until
        return PAUSED if now < until else FINISHED

    cdef inline void try_candidate(self) noexcept nogil:
        cdef double height = uniform(self.random) * self.tree[1], left
        cdef Py_ssize_t node = 1, cell
        cdef bint right
        while node < self.leaves:
            left = self.tree[2 * node]
            right = height >= left
            height -= right * left
            node = 2 * node + right
        node -= self.leaves
        if node >= self.size:  # only by rounding
            return
        for cell in range(self.first_cell[node], self.first_cell[node + 1]):
            decay(&self.cells[cell, 0], self.now)
        # What is left of the height is uniform below the node's old bound.
        if height < self.set_bound(node, self.rate(node)):
            self.depart(node)

    cdef inline void depart(self, Py_ssize_t node) noexcept nogil:
        cdef Py_ssize_t trip = self.count, entry, first, seen
        self.count += 1
        self.origin[trip], self.start[trip] = <int32_t> node, self.now
        if self.stock[node] < 1:
            self.destination[trip], self.end[trip] = NOWHERE, self.now
            return
        self.stock[node] -= 1
        self.excite(node)
        if not self.travels:
            return
        first = seen = 0
        if self.defers:
            self.unrouted_trip[self.unrouted] = trip
            self.unrouted_draw[self.unrouted] = uniform(self.random)
            self.unrouted += 1
            if self.unrouted == BATCH:
                self.route_batch()
        else:
            entry = self.choose(node)
            self.route(trip, self.choice[entry])
            if self.observed.shape[0]:
                first = self.first_observed[entry]
                seen = self.first_observed[entry + 1] - first
        if seen:
            self.end[trip] = self.observed[first + <Py_ssize_t> (uniform(self.random) * seen)]
        else:
            self.end[trip] = self.fresh[self.fresh_used]
            self.fresh_used += 1
        self.end[trip] += self.now
        self.push(trip)

    cdef inline void route(self, Py_ssize_t trip, Py_ssize_t target) noexcept nogil:
        if target >= self.size:  # a group of nodes, which has a row of its own
            target = self.choice[self.choose(target)]
        self.destination[trip] = <int32_t> target

    cdef void route_batch(self) noexcept nogil:
        """`choose` for the unrouted trips in step, so that their waits for memory overlap."""
        cdef Py_ssize_t[BATCH] entry, length
        cdef double[BATCH] height
        cdef Py_ssize_t k, row, quantile, half, longest = 2, size = self.unrouted
        for k in range(size):
            row = self.origin[self.unrouted_trip[k]]
            quantile = <Py_ssize_t> (self.unrouted_draw[k] * (self.guide.shape[1] - 1))
            height[k], entry[k] = row + self.unrouted_draw[k], self.guide[row, quantile]
            length[k] = self.guide[row, quantile + 1] - entry[k] + 1
        while longest > 1:
            longest = 0
            for k in range(size):
                half = length[k] >> 1
                entry[k] += half * (self.cumulative[entry[k] + half - (half > 0)] <= height[k])
                length[k] -= half
                longest = max(longest, length[k])
        for k in range(size):
            entry[k] = self.choice[entry[k]]
        for k in range(size):
            self.route(self.unrouted_trip[k], entry[k])
        self.unrouted = 0

    cdef inline Py_ssize_t choose(self, Py_ssize_t row) noexcept nogil:
        """Draw an entry of a row of the routes, by bisection."""
        cdef double draw = uniform(self.random), height = row + draw
        cdef Py_ssize_t quantile = <Py_ssize_t> (draw * (self.guide.shape[1] - 1)), half
        cdef Py_ssize_t entry = self.guide[row, quantile]
        cdef Py_ssize_t length = self.guide[row, quantile + 1] - entry + 1
        while length > 1:
            half = length >> 1
            entry += half * (self.cumulative[entry + half - 1] <= height)
            length -= half
        return entry

    cdef inline Py_ssize_t free_dock(self, Py_ssize_t wanted) noexcept nogil:
        """The node wanted, or the nearest with room, or NOWHERE if none of those nearby has any."""
        cdef Py_ssize_t k, node
        if not self.diverts:
            return wanted
        for k in range(self.nearby.shape[1]):
            node = self.nearby[wanted, k]
            if not self.shut[node] and self.stock[node] + 1 <= self.capacity[node]:
                return node
        return NOWHERE

    cdef inline void arrive(self, Py_ssize_t node) noexcept nogil:
        """End the next trip that is due, at a node."""
        cdef Py_ssize_t trip = self.pop()
        self.diverted[self.destination[trip]] += node != self.destination[trip]
        self.destination[trip] = <int32_t> node
        self.stock[node] += 1
        self.excite(self.size + node)

    cdef inline void apply_change(self) noexcept nogil:
        cdef Py_ssize_t target = self.change_target[self.change]
        cdef double value = self.change_value[self.change]
        self.change += 1
        if target < 0:
            self.shared = value
        elif target < self.size:
            self.level[target] = value
            self.set_bound(target, self.rate(target))
        else:
            self.shut[target - self.size] = value

    cdef inline void excite(self, Py_ssize_t source) noexcept nogil:
        cdef Py_ssize_t link, node
        cdef double rate
        for link in range(self.first_link[source], self.first_link[source + 1]):
            self.add_jump(link, self.now)
        for link in range(self.first_link[source], self.first_link[source + 1]):
            node = self.links[link, 0]
            rate = self.rate(node)
            if rate > self.tree[self.leaves + node]:  # or else the old bound still holds
                self.set_bound(node, rate)

    cdef inline void add_jump(self, Py_ssize_t link, double time) noexcept nogil:
        cdef double *cell
        cdef Py_ssize_t index
        for index in range(self.links[link, 1], self.links[link, 2]):
            cell = &self.cells[index, 0]
            decay(cell, time)
            cell[VALUE] += self.jump[link] * cell[SHARE]

    cdef inline double rate(self, Py_ssize_t node) noexcept nogil:
        """A node's rate, less the shared level, were its cells to decay no further."""
        cdef double total = self.baseline[node]
        cdef Py_ssize_t cell
        for cell in range(self.first_cell[node], self.first_cell[node + 1]):
            total += self.cells[cell, VALUE]
        return total * self.level[node]

    cdef inline double set_bound(self, Py_ssize_t node, double bound) noexcept nogil:
        """The tree's sums are made afresh, so rounding cannot build up."""
        cdef double *tree = &self.tree[0]
        cdef double total = bound
        cdef Py_ssize_t place = self.leaves + node
        tree[place] = total
        while place > 1:
            total += tree[place ^ 1]
            place >>= 1
            tree[place] = total
        return bound

    cdef inline void push(self, Py_ssize_t trip) noexcept nogil:
        """Add a trip to the binary heap of those under way."""
        self.under_way += 1
        self.sift_up(self.under_way - 1, trip, self.end[trip])

    cdef inline Py_ssize_t pop(self) noexcept nogil:
        """Take the trip that ends first off the heap."""
        cdef Py_ssize_t trip = self.due_trip[0], place = 0, child = 1
        self.under_way -= 1
        while child < self.under_way:
            child += self.due[child + 1] < self.due[child]
            self.due[place], self.due_trip[place] = self.due[child], self.due_trip[child]
            place, child = child, 2 * child + 1
        if place < self.under_way:
            self.sift_up(place, self.due_trip[self.under_way], self.due[self.under_way])
        return trip

    cdef inline void sift_up(self, Py_ssize_t place, Py_ssize_t trip, double time) noexcept nogil:
        cdef Py_ssize_t parent
        while place:
            parent = (place - 1) >> 1
            if self.due[parent] <= time:
                break
            self.due[place], self.due_trip[place] = self.due[parent], self.due_trip[parent]
            place = parent
        self.due[place], self.due_trip[place] = time, trip


cdef grown(view, Py_ssize_t more):
    old = np.asarray(view)
    new = np.zeros(2 * len(old) + more, old.dtype)
    new[: len(old)] = old
    return new
