"""Maps the source folders into the `blockpost` namespace and compiles the Cython cores."""

import runpy
import shutil
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

FOLDERS = ["analysis", "cli", "console", "ext", "harness", "nodes", "protocol", "runtime", "topology"]

# Cython looks for the `.pxd` files under `blockpost/ext`, which exists only once the package is installed.
for header in Path("ext").rglob("*.pxd"):
    (copy := "build/pxd/blockpost" / header).parent.mkdir(parents=True, exist_ok=True)
    shutil.copy2(header, copy)

# Fused multiply-add would round differently from one processor to the next, and so change digests.
flags = [] if sys.platform == "win32" else ["-O2", "-g0", "-ffp-contract=off"]

cores = [
    Extension(
        ".".join(["blockpost", *path.with_suffix("").parts]), [str(path)], language="c++", extra_compile_args=flags
    )
    for path in sorted(Path("ext").rglob("*.pyx"))
]
if {"sdist", "egg_info"}.isdisjoint(sys.argv):  # which compile nothing
    directives = {"language_level": 3, "cdivision": True}
    cores = cythonize(cores, build_dir="build/cython", include_path=["build/pxd"], compiler_directives=directives)

setup(
    version=runpy.run_path("runtime/release.py")["RELEASE"],
    packages=[f"blockpost.{name}" for name in find_packages(include=[f"{top}*" for top in FOLDERS])],
    package_dir={f"blockpost.{top}": top for top in FOLDERS},
    package_data={
        "": ["py.typed", "*.pyi"],
        "blockpost.topology": ["examples/*/*"],
        "blockpost.topology.yard": ["*.jinja", "*.css", "*.js"],
        "blockpost.protocol": ["vectors.json"],
        "blockpost.harness.conformance": ["*.toml"],
        "blockpost.harness.principles": ["*.jinja"],
        "blockpost.console": ["page/*"],
        "blockpost.analysis.control_tables": ["*.jinja", "*.css"],
        "blockpost.analysis.reports": ["*.jinja", "*.css"],
    },
    include_package_data=False,
    ext_modules=cores,
    options={"build_ext": {"parallel": True}},
)
