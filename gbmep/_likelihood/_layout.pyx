"""Lay one node's events out for the vector loops.

A *knot* is a time at which the recursion stops: a target event, or an edge of the multiplier. The
knots are cut into LANES consecutive stretches that advance side by side, so knot k sits in lane
k // rows of row k % rows. Each source event is filed under the first knot after it.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uintptr_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from gbmep._likelihood._vector cimport LANES

cdef enum:
    CHUNK = 32  # a knot's source events are split into chunks, so one busy gap pads no slice

# The lag of an empty slot: its weight underflows to exactly 0.
cdef double NEVER = 1e150
cdef double NEVER_SINGLE = 1e22


cdef class Arena:
    """Cache-aligned memory that lives as long as its owner."""

    cdef void *take(self, Py_ssize_t count, size_t size) except NULL nogil:
        cdef void *block = malloc(count * size + 64) if self.used < 32 else NULL
        if block == NULL:
            with gil:
                raise MemoryError(f"Cannot allocate {count * size:,} bytes for a node's events.")
        self.blocks[self.used] = block
        self.used += 1
        return <void *> ((<uintptr_t> block + 63) & ~(<uintptr_t> 63))

    def __dealloc__(self):
        for i in range(self.used):
            free(self.blocks[i])


cdef class Knots(Arena):
    """Sorted `targets` merged with the `edges` of a multiplier that is `level` between them.

    The targets lie within the edges. Times are measured in units of `scale`.
    """

    def __init__(
        self, const double[::1] edges, const double[::1] level, const double[::1] targets,
        double scale,
    ):
        self.events = targets.shape[0]
        self.size = self.events + edges.shape[0]
        if level.shape[0] != edges.shape[0] - 1 or level.shape[0] < 1 or self.size >= 2**30:
            raise ValueError("Knots need a level between each two edges, and under 2**30 times.")
        self.rows = (self.size + LANES - 1) // LANES
        self.scale = scale
        padded = np.full(self.size + 2, np.inf)  # sentinels end every search
        self.times = padded[:self.size]
        self.edge_index = np.empty(edges.shape[0], dtype=np.intp)
        cdef double[::1] time = padded
        cdef Py_ssize_t[::1] edge_index = self.edge_index
        self.time = &time[0]
        with nogil:
            self.merge(edges, level, targets, time, edge_index)
            self.lay_out()
            self.index()

    cdef int merge(
        self, const double[::1] edges, const double[::1] level, const double[::1] targets,
        double[::1] time, Py_ssize_t[::1] edge_index,
    ) except -1 nogil:
        """Interleave edges and targets, noting the multiplier before each and its jumps."""
        cdef Py_ssize_t k = 0, event = 0, edge, last = level.shape[0], lane, row
        cdef double before = 0, after
        self.position = <int32_t *> self.take(self.rows * LANES, sizeof(int32_t))
        for lane in range(LANES):
            for row in range(self.rows):
                self.position[lane * self.rows + row] = <int32_t> (row * LANES + lane)
        self.weight = <double *> self.take(self.size + 1, sizeof(double))
        self.weight[self.size] = 0
        self.jump_at = <int32_t *> self.take(last + 1, sizeof(int32_t))
        self.jump = <double *> self.take(last + 1, sizeof(double))
        self.jumps = last + 1
        for edge in range(last + 1):
            while event < self.events and (edge == last or targets[event] < edges[edge]):
                time[k], self.weight[k] = targets[event], before
                k, event = k + 1, event + 1
            after = level[edge] if edge < last else 0
            time[k], self.weight[k], edge_index[edge] = edges[edge], before, k
            self.jump_at[edge], self.jump[edge] = self.position[k], after - before
            if edge < last:
                self.exposure += after * (edges[edge + 1] - edges[edge]) / self.scale
            k, before = k + 1, after
        return 0

    cdef int lay_out(self) except -1 nogil:
        """Fill the tracks, in both precisions."""
        cdef Py_ssize_t slots = self.rows * LANES, k, lane, row, at
        cdef double *gap = <double *> self.take(slots, sizeof(double))
        cdef double *target = <double *> self.take(slots, sizeof(double))
        cdef float *gap_single = <float *> self.take(slots, sizeof(float))
        cdef float *target_single = <float *> self.take(slots, sizeof(float))
        cdef double *tail = <double *> self.take(self.rows, sizeof(double))
        cdef double left[LANES]
        cdef double per_unit = 1 / self.scale
        memset(left, 0, sizeof(left))
        for row in range(self.rows - 1, -1, -1):
            tail[row] = INFINITY
            for lane in range(LANES):
                k, at = lane * self.rows + row, row * LANES + lane
                gap[at] = (self.time[k] - self.time[k - 1]) * per_unit if 0 < k < self.size else 0
                target[at] = k < self.size
                gap_single[at], target_single[at] = <float> gap[at], <float> target[at]
                if lane < LANES - 1:  # the last stretch hands nothing on
                    tail[row] = min(tail[row], left[lane])
                left[lane] += gap[at]
        for k in range(self.jumps):
            target[self.jump_at[k]], target_single[self.jump_at[k]] = 0, 0
        self.track[0].rows, self.track[0].tail = self.rows, tail
        for lane in range(LANES):
            self.track[0].length[lane] = left[lane]
        self.track[1] = self.track[0]
        self.track[0].gap, self.track[0].target = gap, target
        self.track[1].gap, self.track[1].target = gap_single, target_single
        return 0

    cdef int index(self) except -1 nogil:
        """Tabulate the number of knots before each cell of an even grid, to search from."""
        cdef Py_ssize_t k, cell
        cdef double span = self.time[self.size - 1] - self.time[0]
        self.cells = min(8 * self.size, 1 << 18)
        self.per_cell = self.cells / span if span > 1e-290 else 0
        self.lookup = <int32_t *> self.take(self.cells + 2, sizeof(int32_t))
        memset(self.lookup, 0, (self.cells + 2) * sizeof(int32_t))
        for k in range(self.size):
            self.lookup[<Py_ssize_t> ((self.time[k] - self.time[0]) * self.per_cell) + 1] += 1
        for cell in range(self.cells + 1):
            self.lookup[cell + 1] += self.lookup[cell]
        return 0


cdef class Sources(Arena):
    """The events that excite a node, packed for `knots`.

    ``times[offsets[j]:offsets[j + 1]]`` are the sorted times of a neighbour at ``distance[j]``.
    """

    def __init__(
        self, Knots knots not None, const double[::1] times, const Py_ssize_t[::1] offsets,
        const double[::1] distance,
    ):
        self.groups = distance.shape[0]
        if offsets.shape[0] != self.groups + 1 or offsets[self.groups] != times.shape[0]:
            raise ValueError("Sources need one distance for each group of times.")
        self.distance = <double *> self.take(self.groups, sizeof(double))
        self.exposure = <double *> self.take(self.groups, sizeof(double))
        for j in range(self.groups):
            self.distance[j] = distance[j]
            self.spatial |= distance[j] > 0
        with nogil:
            self.pack(knots, times, offsets)

    cdef int pack(
        self, Knots knots, const double[::1] times, const Py_ssize_t[::1] offsets
    ) except -1 nogil:
        cdef Py_ssize_t cells = knots.rows * LANES, i, j, k, slot, item
        cdef int32_t *owner = <int32_t *> self.take(times.shape[0], sizeof(int32_t))
        cdef Filing *filing = <Filing *> self.take(cells + 1, sizeof(Filing))
        memset(filing, 0, (cells + 1) * sizeof(Filing))
        for j in range(self.groups):
            self.exposure[j] = file_under_knots(
                knots, times, offsets[j], offsets[j + 1], owner, filing
            )
        self.size = times.shape[0] - filing[knots.size].head
        filing[knots.size].head = 0
        self.slots = plan_slices(self, knots, filing)

        cdef double *lag = <double *> self.take(self.slots, sizeof(double))
        cdef double *distance = NULL
        cdef double per_unit = 1 / knots.scale
        for slot in range(self.slots):
            lag[slot] = NEVER
        if self.spatial:
            distance = <double *> self.take(self.slots, sizeof(double))
            memset(distance, 0, self.slots * sizeof(double))
        for j in range(self.groups):
            for i in range(offsets[j], offsets[j + 1]):
                k = owner[i]
                if k == knots.size:
                    break
                item = filing[k].seen
                filing[k].seen += 1
                if item < filing[k].head:
                    slot = filing[k].slot + item * LANES
                else:
                    slot = slot_in_chunks(filing[k].chunk, item - filing[k].head)
                lag[slot] = (knots.time[k] - times[i]) * per_unit
                if distance != NULL:
                    distance[slot] = self.distance[j]
        self.packed[0].lag, self.packed[0].distance = lag, distance
        return 0

    cdef int round_to_single(self) except -1 nogil:
        """Make the single-precision copy, unless it exists."""
        if self.packed[1].lag != NULL:
            return 0
        cdef float *lag = <float *> self.take(self.slots, sizeof(float))
        cdef float *distance = NULL
        cdef const double *exact = <const double *> self.packed[0].lag
        cdef Py_ssize_t slot, slots = self.slots
        cdef double never = NEVER_SINGLE
        for slot in range(slots):
            lag[slot] = <float> min(exact[slot], never)
        if self.spatial:
            distance = <float *> self.take(slots, sizeof(float))
            exact = <const double *> self.packed[0].distance
            for slot in range(slots):
                distance[slot] = <float> exact[slot]
        self.packed[1] = self.packed[0]
        self.packed[1].lag, self.packed[1].distance = lag, distance
        return 0


# Where a knot's source events go: `head` of them down a lane from `slot`, the rest in whole chunks.
cdef struct Filing:
    Py_ssize_t slot
    int32_t head
    int32_t chunk
    int32_t seen


cdef inline Py_ssize_t slot_in_chunks(size_t first, size_t item) noexcept nogil:
    cdef size_t chunk = first + item // CHUNK
    return (chunk // LANES * CHUNK + item % CHUNK) * LANES + chunk % LANES


cdef double file_under_knots(
    Knots knots, const double[::1] times, Py_ssize_t begin, Py_ssize_t stop, int32_t *owner,
    Filing *filing,
) noexcept nogil:
    """Find and count the first knot after each time. Returns the multiplier summed over them."""
    cdef const double *time = knots.time
    cdef double first = time[0], last = time[knots.size - 1], total = 0, t
    cdef Py_ssize_t i, k = 0
    cdef bint dense = stop - begin > knots.cells // 2  # then a plain merge is quicker
    for i in range(begin, stop):
        t = times[i]
        if not t < last:
            k = knots.size
        elif t >= first:
            if not dense:
                k = knots.lookup[<Py_ssize_t> ((t - first) * knots.per_cell)]
            k += time[k] <= t
            k += time[k] <= t
            while time[k] <= t:
                k += 1
        owner[i] = <int32_t> k
        filing[k].head += 1
        total += knots.weight[k]
    return total


cdef Py_ssize_t plan_slices(Sources sources, Knots knots, Filing *filing) except -1 nogil:
    """Give every knot its slots, in whichever layout is less work. Returns how many there are."""
    cdef Py_ssize_t row, lane, k, slots = 0, items = 0, chunks = 0, item, slices, size
    cdef Py_ssize_t of_size[CHUNK + 1]
    cdef int32_t *depth = <int32_t *> sources.take(knots.rows, sizeof(int32_t))
    memset(of_size, 0, sizeof(of_size))
    for row in range(knots.rows):
        depth[row] = 0
        for lane in range(LANES):
            k = lane * knots.rows + row
            filing[k].slot = slots + lane
            depth[row] = max(depth[row], filing[k].head)
            of_size[filing[k].head % CHUNK] += 1
            chunks += filing[k].head // CHUNK
        slots += depth[row] * <Py_ssize_t> LANES
    items = knots.rows * LANES - of_size[0] + chunks
    sources.packed[0].slices, sources.packed[0].depth = knots.rows, depth
    if slots <= sources.size + 3 * items:  # padding costs less than adding lanes back one by one
        return slots

    # Otherwise sort the chunks by size, whole ones first, so that a slice's lanes end together.
    slices = (items + LANES - 1) // LANES
    depth = <int32_t *> sources.take(slices, sizeof(int32_t))
    cdef int32_t *position = <int32_t *> sources.take(slices * LANES, sizeof(int32_t))
    cdef Py_ssize_t *first_slot = <Py_ssize_t *> sources.take(slices, sizeof(Py_ssize_t))
    cdef Py_ssize_t next_item[CHUNK + 1]
    memset(position, 0, slices * LANES * sizeof(int32_t))
    of_size[CHUNK], item, slots = chunks, 0, 0
    for size in range(CHUNK, 0, -1):
        next_item[size] = item
        for k in range((item + LANES - 1) // LANES, (item + of_size[size] + LANES - 1) // LANES):
            depth[k], first_slot[k] = <int32_t> size, slots
            slots += size * LANES
        item += of_size[size]
    for row in range(knots.rows):
        for lane in range(LANES):
            k = lane * knots.rows + row
            filing[k].chunk = <int32_t> next_item[CHUNK]
            while filing[k].head >= CHUNK:
                position[next_item[CHUNK]] = knots.position[k]
                next_item[CHUNK] += 1
                filing[k].head -= CHUNK
            if filing[k].head:
                item = next_item[filing[k].head]
                next_item[filing[k].head] += 1
                position[item] = <int32_t> (row * LANES + lane)
                filing[k].slot = first_slot[item // LANES] + item % LANES
    sources.packed[0].slices, sources.packed[0].depth = slices, depth
    sources.packed[0].position = position
    return slots
