"""Which code is running. The version alone does not say, as it is the same between releases."""

import hashlib
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("decoding", "hmm", "mbrl", "recipes")


@cache
def release() -> str:
    """The version and a digest of the packages' code and data, as in ``0.2.0+1a2b3c4d5e6f``."""
    digest = hashlib.sha256()
    for package in _PACKAGES:
        spec = find_spec(package)
        assert spec and spec.origin
        root = Path(spec.origin).parent
        files = {path.relative_to(root).as_posix(): path for path in root.rglob("[!.]*.*")}
        for name, path in sorted(files.items()):
            if "__pycache__" not in name and path.suffix in (
                ".py",
                ".toml",
                ".json",
                ".gz",
                ".txt",
            ):
                content = path.read_bytes().replace(b"\r\n", b"\n")
                digest.update(f"{package}/{name} {len(content)}\n".encode() + content)
    return f"{version('mbrl-asr')}+{digest.hexdigest()[:12]}"
