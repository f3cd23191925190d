"""Maps the five source folders into the `blockpost` namespace and compiles the Cython cores."""

import shutil
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

FOLDERS = ["cli", "ext", "nodes", "protocol", "topology"]

# Cython looks for `blockpost/ext/*.pxd`, a path that exists only once the package is installed.
headers = Path("build/pxd/blockpost/ext")
headers.mkdir(parents=True, exist_ok=True)
for header in Path("ext").glob("*.pxd"):
    shutil.copy2(header, headers)

# Fused multiply-add would round differently from one processor to the next, and so change digests.
flags = [] if sys.platform == "win32" else ["-O2", "-g0", "-ffp-contract=off"]

cores = [
    Extension(f"blockpost.ext.{path.stem}", [str(path)], language="c++", extra_compile_args=flags)
    for path in sorted(Path("ext").glob("*.pyx"))
]
if {"sdist", "egg_info"}.isdisjoint(sys.argv):  # which compile nothing
    directives = {"language_level": 3, "cdivision": True}
    cores = cythonize(cores, build_dir="build/cython", include_path=["build/pxd"], compiler_directives=directives)

setup(
    packages=[f"blockpost.{name}" for name in find_packages(include=[f"{top}*" for top in FOLDERS])],
    package_dir={f"blockpost.{top}": top for top in FOLDERS},
    package_data={
        "": ["py.typed", "*.pyi"],
        "blockpost.topology": ["examples/*/*"],
        "blockpost.topology.yard": ["*.jinja", "*.css", "*.js"],
        "blockpost.protocol": ["vectors.json"],
        "blockpost.nodes.conformance": ["*.toml"],
        "blockpost.nodes.console": ["page/*"],
        "blockpost.nodes.documents": ["*.jinja", "*.css"],
    },
    include_package_data=False,
    ext_modules=cores,
    options={"build_ext": {"parallel": True}},
)
