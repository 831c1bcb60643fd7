import hashlib
import tarfile
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from decoding.runtime.errors import DataError
from recipes.corpora import download
from tests.recipes.corpora.folders import librispeech_part, write


class Mirror:
    """OpenSLR's folders on the loopback interface, with small files under the real names."""

    def __init__(self, root, monkeypatch):
        self.root, self.monkeypatch, self.requests = root, monkeypatch, []
        write(root, {"11/librispeech-lexicon.txt": "A AH0", "11/3-gram.pruned.3e-7.arpa.gz": "lm"})
        (root / "31").mkdir()
        self.pack("train-clean-5", [1, 2])
        self.pack("dev-clean-2", [3, 4, 5])

    def pack(self, part, speakers, prefix="LibriSpeech"):
        folder = write(self.root / "parts" / part, {"LICENSE.TXT": "CC BY 4.0"})
        librispeech_part(folder / part, speakers)
        with tarfile.open(self.root / f"31/{part}.tar.gz", "w:gz") as archive:
            archive.add(folder, prefix)
        for path in self.root.glob("?1/*"):
            entry = (
                download._FILES[path.name][0],
                "md5:" + hashlib.md5(path.read_bytes()).hexdigest(),
            )
            self.monkeypatch.setitem(download._FILES, path.name, entry)


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    served = Mirror(tmp_path / "mirror", monkeypatch)

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            served.requests.append(self.path)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=served.root)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        served.address = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(download, "_OPENSLR", f"{served.address}/default")
        monkeypatch.delenv("MBRL_OPENSLR", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield served
        server.shutdown()


def test_the_corpus_is_fetched_once(tmp_path, mirror, monkeypatch):
    monkeypatch.setenv("MBRL_OPENSLR", mirror.address + "/")
    corpus = download.fetch_libri5(tmp_path / "cache")
    speakers = [sorted(part.speakers.values()) for part in corpus.subsets.values()]
    assert speakers == [["1", "2"], ["4"], ["3", "5"]]
    assert corpus.dev.recordings["4-7-0000"].path.is_file()
    assert (corpus.lexicon.read_text(), corpus.lm.read_text()) == ("A AH0", "lm")
    assert (tmp_path / "cache/train-clean-5/LICENSE.TXT").is_file()
    assert download.fetch_libri5(tmp_path / "cache") == corpus and len(mirror.requests) == 4


def test_a_bad_download_is_refused_and_the_next_run_resumes(tmp_path, mirror):
    write(mirror.root, {"31/train-clean-5.tar.gz": "a login page"})
    with pytest.raises(DataError, match=r"train-clean-5\.tar\.gz: .*checksum"):
        download.fetch_libri5(tmp_path / "cache", mirror=mirror.address)
    assert not list(tmp_path.glob("cache/train*"))
    mirror.pack("train-clean-5", [1, 2])
    assert len(download.fetch_libri5(tmp_path / "cache", mirror=mirror.address).train.speakers) == 2
    assert len(mirror.requests) == 5


def test_a_missing_file_is_named(tmp_path, mirror):
    with pytest.raises(DataError, match=r"default/11/librispeech-lexicon\.txt: .*404.*--corpus"):
        download.fetch_libri5(tmp_path / "cache")


def test_an_archive_cannot_write_outside_the_cache(tmp_path, mirror):
    mirror.pack("dev-clean-2", [3], prefix="LibriSpeech/../../../escaped")
    with pytest.raises(DataError, match="outside"):
        download.fetch_libri5(tmp_path / "cache", mirror=mirror.address)
    assert not list(tmp_path.rglob("escaped"))
