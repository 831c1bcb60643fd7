"""Reading HTK's Standard Lattice Format, as HTK, SRILM, PocketSphinx and Sphinx4 write it."""

import math
import re
from collections.abc import Iterator

import numpy as np

from decoding.formats.htk_strings import unquote
from decoding.formats.lattices.slf_fields import Block, blocks
from decoding.formats.lattices.slf_scanner import IrregularError, scanned_lines
from decoding.formats.source import Source, id_from_name
from decoding.formats.symbols import Vocabulary
from decoding.lattices.lattice import Lattice
from decoding.lattices.phones import PhoneMarks
from decoding.lattices.scales import Scales
from decoding.runtime.errors import DataError, warn_about
from decoding.text.ids import FileId

#: Our own addition to the header: a comment, which other readers skip.
EXACT_ID, POSTERIOR_SCALE = "# exact_id", "# posterior_scale="
# PocketSphinx's default LM scales: for its posteriors (-ascale), and for its result (-bestpathlw).
_ASCALE, _BESTPATHLW = 20.0, 9.5
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")


def _word(label: str) -> str:
    return unquote(label) if label.endswith("\\)") else _VARIANT.sub("", unquote(label))


class _Labels(dict[str, int]):
    """From labels as they are written to word ids."""

    def __init__(self) -> None:
        self.vocabulary = Vocabulary()
        self._names: list[str] | None = None

    def __missing__(self, label: str) -> int:
        index = self[label] = self.vocabulary[label if label.isalpha() else _word(label)]
        return index

    def ids(self, found: tuple[np.ndarray, list[str]]) -> tuple[np.ndarray, np.ndarray]:
        """Each line's word id, and whether it has a label at all."""
        places, names = found
        if names is not self._names:  # a scanned file has one list for all its lattices
            self._names = names
            self._ids = np.fromiter(map(self.__getitem__, names), np.int32, len(names))
            self._given = np.fromiter(map(bool, names), bool, len(names))
        return self._ids[places], self._given[places]


def read_slf(source: Source) -> list[tuple[str, Lattice]]:
    if (scanned := scanned_lines(source.text)) is not None:
        try:
            return _lattices(source, blocks(source, scanned))
        except IrregularError:
            source.forget_faults()
    return _lattices(source, blocks(source, source.lines()))


def _lattices(source: Source, found: Iterator[Block]) -> list[tuple[str, Lattice]]:
    labels, empty, lattices, records = _Labels(), [], [], 0
    for block in found:
        records += 1
        key = block.header.get("UTTERANCE") or block.header.get("U")
        if key is None or EXACT_ID not in block.comments:
            key = id_from_name(key) if key else FileId(id_from_name(source.path.name))
        with source.skipping(key, block.first_line), np.errstate(all="ignore"):
            _check_sizes(block)
            lattices.append(
                (key, _lattice(block, labels) if block.links else Lattice.from_words(()))
            )
            if not block.links:
                empty.append(key)
    source.settle(records, lattices=True)
    warn_about(f"{source.path}: empty lattices, read as utterances without words", empty)
    return lattices


def _setting(block: Block, default: float, *names: str) -> float:
    name = next((name for name in names if name in block.header), None)
    if name is None:
        return default
    try:
        if math.isfinite(value := float(block.header[name].strip("'\""))):
            return value
    except ValueError:
        pass
    raise DataError(f'the header\'s {name}="{block.header[name][:40]}" is not a number')


def _check_sizes(block: Block) -> None:
    if "SUBLAT" in block.header:
        raise DataError("sub-lattices are not read; expand them first (lattice-tool, HLRescore)")
    if not block.links and _setting(block, -1, "L", "LINKS") < 0:
        raise DataError("the lattice has no links; is it truncated?")
    for names, lines, what in (
        (("N", "NODES"), block.nodes, "nodes"),
        (("L", "LINKS"), block.links, "links"),
    ):
        claimed = _setting(block, len(lines), *names)
        # Node lines may be left out altogether when they would carry nothing.
        implied = what == "nodes" and not lines and claimed <= 2 * len(block.links) + 1
        if claimed != len(lines) and not implied:
            raise DataError(
                f"the header claims {claimed:,.0f} {what}, but {len(lines):,} follow; "
                "the file is truncated or damaged"
            )
    if not block.links and len(block.nodes) > 1:
        raise DataError("the lattice has no complete path: it has no links")


def _lattice(block: Block, labels: _Labels) -> Lattice:
    nodes, links = block.nodes, block.links
    source, target = links.indices("S", "START"), links.indices("E", "END")
    listed = nodes.indices("I") if nodes else np.union1d(source, target)
    names = order = np.arange(len(listed))
    if (listed != names).any() or max(source.max(), target.max()) >= len(names):
        names, order = np.unique(listed, return_index=True)
        if len(names) < len(listed):
            raise DataError("a node is defined twice")
        source, target = _places(names, source), _places(names, target)
    times = nodes.floats("t", "time", default="inf")
    if times is not None:
        times = None if np.isposinf(times).any() else times[order] * _setting(block, 1, "tscale")
    on_nodes = nodes.labels("W", "WORD")
    node_word = labels.ids(on_nodes)[0][order] if on_nodes else np.zeros(len(names), np.int32)
    start, end = _ends(block, names, source, target, times)
    acoustic, lm, scales = _scores(block, source)
    starts_on_node = _marks_word_starts(block)
    word = node_word[source if starts_on_node else target]
    if (own := links.labels("W", "WORD")) is not None:
        ids, is_given = labels.ids(own)
        word = np.where(is_given, ids, word)
    marks = _strings(links.labels("d", "div"))
    # One node's word has no arc to sit on: the last if words start on nodes, else the first.
    edge = end if starts_on_node else start
    if node_word[edge] and own is None:
        arc = (edge, len(names)) if starts_on_node else (len(names), edge)
        start, end = (start, len(names)) if starts_on_node else (len(names), end)
        source, target = np.append(source, arc[0]), np.append(target, arc[1])
        word, acoustic, lm = (
            np.append(word, node_word[edge]),
            np.append(acoustic, 0),
            np.append(lm, 0),
        )
        if times is not None:
            times = np.append(times, times[edge] if starts_on_node else min(times[edge], 0))
        marks = marks and [*marks, ""]
    return Lattice.from_arcs(
        *(source, target, word, acoustic, lm, labels.vocabulary.words),
        start=start,
        end=end,
        times=times if times is not None and times.any() else None,
        scales=scales,
        phones=_phone_marks(marks) if marks else None,
    )


def _strings(found: tuple[np.ndarray, list[str]] | None) -> list[str]:
    return [found[1][place] for place in found[0].tolist()] if found else []


def _places(names: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    places = np.minimum(np.searchsorted(names, wanted), len(names) - 1)
    if (unknown := wanted[names[places] != wanted]).size:
        raise DataError(f"node {unknown[0]:.0f} is used but not defined")
    return places


def _ends(
    block: Block,
    names: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    times: np.ndarray | None,
) -> tuple[int, int]:
    """The header's start and end; else, of the nodes that could be, the earliest and the latest."""
    found = []
    for name, inner, outer, pick in (("start", source, target, 0), ("end", target, source, -1)):
        if name in block.header:
            found.append(int(_places(names, np.array([_setting(block, 0, name)]))[0]))
            continue
        is_end = np.zeros(len(names), bool)
        is_end[inner], is_end[outer] = True, False
        candidates = np.flatnonzero(is_end)
        if len(candidates) == 0:
            raise DataError(f"the lattice has a cycle, and so no {name} node")
        if times is not None:
            candidates = candidates[np.argsort(times[candidates], kind="stable")]
        found.append(int(candidates[pick]))
    return found[0], found[1]


def _marks_word_starts(block: Block) -> bool:
    """Whether a word on a node begins there, as in the Sphinx family. In HTK it ends there."""
    return _is_pocketsphinx(block) or _setting(block, 0, "base") == 1.0001


def _is_pocketsphinx(block: Block) -> bool:
    if any("PocketSphinx" in comment for comment in block.comments):
        return True
    header = block.header
    return (
        header.get("end") == "0"
        and "start" in header
        and _strings(block.nodes.labels("W"))[:1] == ["!SENT_END"]
    )


def _scores(block: Block, source: np.ndarray) -> tuple[np.ndarray, np.ndarray, Scales]:
    links, base = block.links, _setting(block, math.e, "base")
    if base < 0 or base == 1:
        raise DataError(f"the header's base={base:g} is no base for logarithms")
    unit = math.log(base) if base else 1.0

    def logs(*names: str) -> np.ndarray | None:
        values = links.floats(*names, default="0" if base else "1")
        return None if values is None else values * unit if base else np.log(values)

    zeros = np.zeros(len(links))
    acoustic, lm, pronunciation = logs("a", "acoustic"), logs("l", "language"), logs("r")
    posterior = links.floats("p", "posterior") if lm is None else None
    if posterior is not None and (posterior != 1).any():  # all 1: they were never computed
        # Only the posteriors know of the LM. An arc gets its share of what leaves its node.
        if acoustic is not None and np.isnan(acoustic).any():
            raise DataError("a score is NaN")
        posterior = np.exp(posterior * unit) if (posterior < 0).any() else posterior
        posterior = np.maximum(posterior, 1e-300)
        share = np.log(posterior / np.bincount(source, posterior)[source])
        if acoustic is None or not _is_pocketsphinx(block):
            return zeros, share, Scales()
        # Along any path, what the acoustic scores leave unexplained adds up to the LM's score.
        return acoustic, share - acoustic / _ASCALE, Scales(_BESTPATHLW)
    acoustic = zeros if acoustic is None else acoustic * _setting(block, 1, "acscale")
    if pronunciation is not None:
        acoustic = acoustic + pronunciation * _setting(block, 1, "prscale")
    for comment in block.comments:
        if comment.startswith(POSTERIOR_SCALE):
            block.header["posterior_scale"] = comment.removeprefix(POSTERIOR_SCALE)
    scales = Scales(
        _setting(block, 1, "lmscale"),
        _setting(block, 0, "wdpenalty") * unit,
        _setting(block, 0, "posterior_scale") or None,
    )
    return acoustic, zeros if lm is None else lm, scales


def _phone_marks(fields: list[str]) -> PhoneMarks:
    """Parse ``:phone,duration[,score]:phone,duration:``. A triphone a-b+c counts as its b."""
    names: dict[str, int] = {}
    offsets, phones, durations = [0], [], []
    for text in fields:
        for name, duration in re.findall(r"([^,]+?),([^:,]*)(?:,[^:]*)?(?::|$)", unquote(text)[1:]):
            centre = re.sub(r"^[^-]+-(?=.)|(?<=.)\+[^+]+$", "", name)
            phones.append(names.setdefault(centre, len(names)))
            try:
                durations.append(float(duration))
            except ValueError:
                raise DataError(f'found d="{text[:60]}"; expected :phone,duration:...') from None
        offsets.append(len(phones))
    return PhoneMarks(np.array(offsets), np.array(phones), np.array(durations), tuple(names))
