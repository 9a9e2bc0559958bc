"""Bounds on what is read, all well above real use. docs/reading.md lists them."""

MIB = 2**20

UNPACKED_BYTES = 16 * 1024 * MIB
"""The most that one compressed file may hold."""

EXPANSION = 200
"""How many times its size a compressed file may unpack to. Trip files reach about 20."""

EXPANSION_FLOOR = 64 * MIB
"""The unpacked size below which `EXPANSION` is not applied."""

NESTING = 4
"""Archives within archives."""

LINE_BYTES = MIB
FEED_BYTES = 256 * MIB
NODES = 50_000
