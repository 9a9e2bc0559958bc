"""Count a byte in a block, at the speed of memory and without the GIL."""


def count_byte(const unsigned char[::1] block, bytes byte):
    """Like `bytes.count` for one byte, many times as fast."""
    cdef unsigned char wanted = byte[0], found
    cdef Py_ssize_t size = block.shape[0], total = 0, first = 0, k
    cdef const unsigned char *text = &block[0] if size else NULL
    with nogil:
        while first + 224 <= size:  # a count that fits a byte lets the compiler use whole vectors
            found = 0
            for k in range(224):
                found += (text + first)[k] == wanted
            total, first = total + found, first + 224
        for k in range(first, size):
            total += text[k] == wanted
    return total
