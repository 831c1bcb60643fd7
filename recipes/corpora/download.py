"""Fetching Mini LibriSpeech, with LibriSpeech's lexicon and pruned trigram, from OpenSLR."""

import logging
import os
import tarfile
import tempfile
import zlib
from pathlib import Path, PurePosixPath

import pooch

from decoding.runtime.errors import DataError
from decoding.runtime.files import StrPath
from recipes.corpora.corpus import Corpus, hold_out_speakers
from recipes.corpora.layouts import read_subset

_log = logging.getLogger(__name__)

_OPENSLR = "https://www.openslr.org/resources"
#: Each file's OpenSLR resource and checksum. The audio's are published in PaddleSpeech
#: (dataset/mini_librispeech/mini_librispeech.py), the others in Sean Robertson's
#: pytorch-database-prep (librispeech.py).
_FILES = {
    "librispeech-lexicon.txt": (11, "md5:28f72663f6bfed7cd346283c064c315b"),
    "3-gram.pruned.3e-7.arpa.gz": (11, "md5:8f67ec741827742eee05799ab7605b50"),
    "dev-clean-2.tar.gz": (31, "md5:6d7ab67ac6a1d2c993d050e16d61080d"),
    "train-clean-5.tar.gz": (31, "md5:5df7d4e78065366204ca6845bb08f490"),
}
_TIMEOUT_SECONDS = 60


def fetch_libri5(cache: StrPath | None = None, *, mirror: str | None = None) -> Corpus:
    """Download about 480 MB, unless `cache` has it already, and return the corpus.

    The training set is train-clean-5. A third of the speakers of dev-clean-2 are the dev set, and
    the others the test set.

    Args:
        cache: The folder for the files (default: mbrl/libri5 in the user's cache folder).
        mirror: The address that holds OpenSLR's numbered folders (default: the environment
            variable ``MBRL_OPENSLR``, or else https://www.openslr.org/resources).
    """
    folder = Path(pooch.os_cache("mbrl") / "libri5" if cache is None else cache).absolute()
    address = (mirror or os.environ.get("MBRL_OPENSLR") or _OPENSLR).rstrip("/")
    lexicon = _fetch("librispeech-lexicon.txt", folder, address)
    lm = _fetch("3-gram.pruned.3e-7.arpa.gz", folder, address)
    held_out = read_subset(_fetch_audio("dev-clean-2", folder, address))
    train = read_subset(_fetch_audio("train-clean-5", folder, address))
    test, dev = hold_out_speakers(held_out, count=max(len(set(held_out.speakers.values())) // 3, 1))
    return Corpus(train, dev, test, lexicon, lm)


def _fetch(name: str, folder: Path, address: str) -> Path:
    resource, checksum = _FILES[name]
    url = f"{address}/{resource}/{name}"
    if not (folder / name).exists():
        _log.info("downloading %s to %s", url, folder)
    pooch.get_logger().setLevel(logging.WARNING)
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS, chunk_size=1 << 20)
    try:
        return Path(pooch.retrieve(url, checksum, name, folder, downloader=downloader))
    except OSError as error:  # requests' errors are among these
        raise DataError(
            f"{url}: the download failed ({error}); run again, put the file in {folder} "
            "yourself, or give --corpus"
        ) from None
    except ValueError:
        raise DataError(f"{url}: the download does not have the checksum {checksum}") from None


def _fetch_audio(part: str, folder: Path, address: str) -> Path:
    """The folder of one part, which gets its name only once it is whole."""
    target = folder / part
    if not target.is_dir():
        archive = _fetch(f"{part}.tar.gz", folder, address)
        with tempfile.TemporaryDirectory(".part", ".", folder) as scratch:
            _unpack(archive, part, Path(scratch, part))
            if not target.is_dir():  # another run may have been quicker
                Path(scratch, part).rename(target)
        archive.unlink(missing_ok=True)
    return target


def _unpack(archive: Path, part: str, target: Path) -> None:
    """Copy the plain files of LibriSpeech/PART, and the licence and notes beside it."""
    target.mkdir()
    try:
        with tarfile.open(archive, "r|gz") as members:
            for member in members:
                names = PurePosixPath(member.name).parts[1:]
                if ".." in names or "\\" in member.name or member.name.startswith("/"):
                    raise DataError(f'{archive}: "{member.name}" would land outside the folder')
                if names and member.isfile() and (content := members.extractfile(member)):
                    path = target.joinpath(*(names[1:] if names[0] == part else names))
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.write_bytes(content.read())
    except (tarfile.TarError, EOFError, zlib.error) as error:
        raise DataError(f"{archive}: cannot be unpacked ({error})") from None
