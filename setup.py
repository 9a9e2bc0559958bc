"""Build the Cython extensions. Set GBMEP_DEBUG=1 to turn bounds checks on."""

import os
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

DEBUG = os.environ.get("GBMEP_DEBUG") == "1"
# No -march flag: vector code is marked function by function and chosen at run time.
FLAGS = ["/O2"] if sys.platform == "win32" else ["-O3", "-g" if DEBUG else "-g0"]


def extension(source: Path) -> Extension:
    """One module per .pyx file, depending on the headers beside it."""
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        depends=[header.as_posix() for header in sorted(source.parent.glob("*.h"))],
        include_dirs=[numpy.get_include(), "gbmep/_likelihood"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=FLAGS,
    )


setup(
    options={"build_ext": {"parallel": True}},
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("gbmep").rglob("*.pyx"))],
        build_dir="build/debug" if DEBUG else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": DEBUG,
            "initializedcheck": DEBUG,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
