"""The bundled examples, and how a name that a user gives leads to one of them or to a file."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

from blockpost.topology.errors import Diagnostics, InputError, unknown
from blockpost.topology.formats.files import read_text

_EXAMPLES = Path(__file__).parents[1] / "examples"


@dataclass(frozen=True)
class Catalogue:
    """The examples of one kind. Each is a folder with a file of the same name in it."""

    kind: str
    file_name: str

    def paths(self) -> dict[str, Path]:
        return {path.parent.name: path for path in sorted(_EXAMPLES.glob(f"*/{self.file_name}"))}

    def descriptions(self) -> dict[str, str]:
        texts = {name: tomllib.loads(read_text(path))["description"] for name, path in self.paths().items()}
        return {name: " ".join(text.split()) for name, text in texts.items()}

    def find(self, name: str | Path, folder: Path = Path(), diagnostics: Diagnostics | None = None) -> Path:
        """A bundled name goes before a folder of that name, which may well hold its results. Raises InputError."""
        path, bundled = folder / name, self.paths()
        try:
            if path.is_dir():
                if name not in bundled:
                    return path / self.file_name
                if diagnostics and (path / self.file_name).exists():
                    diagnostics.warn(str(name), f"is taken for the bundled {self.kind}; for the folder, write ./{name}")
            elif path.exists() or path.suffix or len(Path(name).parts) > 1:
                return path
        except OSError as error:
            raise InputError(f"{name}: cannot be read: {error.strerror}") from None
        if str(name) not in bundled:
            raise InputError(f"{name}: no such file, and an {unknown(f'bundled {self.kind}', str(name), bundled)}")
        return bundled[str(name)]
