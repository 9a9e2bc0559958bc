"""Choose the vector instructions that the core runs on."""

import os

from gbmep._errors import InputError
from gbmep._likelihood._core import usable_paths


def vector_path() -> str:
    """The instruction set in use: ``avx512``, ``avx2``, ``neon``, ``sse2`` or ``portable``.

    It is the fastest that the processor has, unless the environment variable
    ``GBMEP_VECTOR_PATH`` names another.
    """
    usable = usable_paths()
    chosen = os.environ.get("GBMEP_VECTOR_PATH") or usable[0]
    if chosen not in usable:
        raise InputError(
            f"GBMEP_VECTOR_PATH is {chosen!r}, which this processor cannot run: "
            f"unset it, or choose from {', '.join(usable)}."
        )
    return chosen
