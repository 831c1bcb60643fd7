"""One tiny file in each format. All say that u1 is "café it's" and u2 is "b"."""

import struct

from decoding.formats.detection import FST_MAGIC

EXPECTED = {"u1": ("café", "it's"), "u2": ("b",)}
SYMBOLS = "<eps> 0\ncafé 1\nit's 2\nb 3\n"

TEXTS = {
    "text": "u1 café it's\nu2 b\n",
    "trn": "café it's (u1)\nb (u2)\n",
    "ctm": ";; note\nu1 A 0.10 0.25 café 0.9\nu1 A 0.35 0.30 it's 0.5\nu2 A 0.00 0.50 b 1.0\n",
    "stm": ";; note\nu1 A ann 0.0 1.5 <O,F> café it's\nu2 A bob 0.0 0.5 b\n",
    "mlf": (
        '#!MLF!#\n"*/u1.rec"\n0 2500000 café -1.5\n2500000 5000000 it\'s -2.5\n.\n'
        '"*/u2.lab"\nb\n.\n'
    ),
    "jsonl": (
        '{"id": "u1", "hypotheses": [{"text": "café it\'s", "score": -1.5}, '
        '{"text": "b", "score": -3}]}\n'
        '{"id": "u2", "words": ["b"], "confidences": [0.5], "times": [[0.0, 0.5]]}\n'
    ),
    "slf": """VERSION=1.0
UTTERANCE=u1
lmscale=2.0 wdpenalty=-0.5
N=3 L=3
I=0 t=0.00
I=1 t=0.25
I=2 t=0.50
J=0 S=0 E=1 W=café a=-1.5 l=-0.5 d=:k,0.10:a,0.15:
J=1 S=0 E=1 W=b a=-2.5 l=-0.5 d=:b,0.25:
J=2 S=1 E=2 W=it's a=-1.0 l=-0.25 d=:i,0.25:
VERSION=1.0
UTTERANCE=u2
N=2 L=1
I=0 t=0.00 W=!NULL
I=1 t=0.50 W=b
J=0 S=0 E=1 a=-1.0
""",
    "mesh": """name u1
numaligns 2
posterior 1
align 0 café 0.75 b 0.25
info 0 café 0.10 0.25 0 0 : :
align 1 it's 0.625 *DELETE* 0.375
name u2
numaligns 1
posterior 1
align 0 b 1
""",
    "kaldi": """u1
0 1 café 0.5,1.5,1_1
0 1 b 0.5,2.5,1_1
1 2 it's 0.25,1.0,1_1_1
2 0.5,0,

u2
0 1 b 0,1.0,1
1

""",
    "kaldi-posterior": "u1 [ 1 0.75 3 0.25 ] [ 2 0.625 0 0.375 ]\nu2 [ 3 1 ]\n",
}


def kaldi_binary(key, states, *, compact=True, claimed=None):
    """A state is (final weight or None, arcs), an arc (word, graph, acoustic, frames, target)."""

    def weight(graph, acoustic, frames):
        string = struct.pack(f"<{frames + 1}i", frames, *[1] * frames) if compact else b""
        return struct.pack("<ff", graph, acoustic) + string

    data = bytearray(key.encode() + b" " + FST_MAGIC)
    for name in (b"vector", b"compactlattice44" if compact else b"lattice4"):
        data += struct.pack("<i", len(name)) + name
    data += struct.pack("<iiQqqq", 2, 0, 0, 0 if states else -1, claimed or len(states), 0)
    for final, arcs in states:
        data += weight(*(final or (float("inf"), float("inf"), 0))) + struct.pack("<q", len(arcs))
        for word, graph, acoustic, frames, target in arcs:
            data += struct.pack("<ii", word if compact else frames, word)
            data += weight(graph, acoustic, frames) + struct.pack("<i", target)
    return bytes(data)


def kaldi_posterior(key, slots):
    data = key.encode() + b" \0B" + struct.pack("<bi", 4, len(slots))
    for slot in slots:
        data += struct.pack("<bi", 4, len(slot))
        data += b"".join(struct.pack("<bibf", 4, word, 4, posterior) for word, posterior in slot)
    return data


U1 = [
    (None, [(1, 0.5, 1.5, 2, 1), (3, 0.5, 2.5, 2, 1)]),
    (None, [(2, 0.25, 1, 3, 2)]),
    ((0.5, 0, 0), []),
]
U2 = [(None, [(3, 0, 1, 1, 1)]), ((0, 0, 0), [])]
FILES = {name: text.encode() for name, text in TEXTS.items()} | {
    "kaldi-binary": kaldi_binary("u1", U1) + kaldi_binary("u2", U2),
    "kaldi-posterior binary": kaldi_posterior(
        "u1", [[(1, 0.75), (3, 0.25)], [(2, 0.625), (0, 0.375)]]
    )
    + kaldi_posterior("u2", [[(3, 1)]]),
}


def put(folder, content, name="input"):
    """Write a file, with the symbol table beside it."""
    (folder / "words.txt").write_text(SYMBOLS, encoding="utf-8")
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name
