"""The table of methods, which the command line, `tune` and the report read.

To add one, write a function of (lattices, weights, **parameters) and list it here. A higher layer
can pass a `Method` of its own wherever a method's name is taken.
"""

from dataclasses import replace

from decoding.methods.method import ORDER, Method, Parameter
from decoding.runtime.errors import UsageError
from decoding.runtime.lazy import Lazy


def _lazy(module: str, name: str) -> Lazy:
    return Lazy(f"decoding.methods.{module}", f"decode_{name}")


def _share(name: str, default: float) -> Parameter:
    return Parameter(name, default, (0, 1))


def _size(default: int) -> Parameter:
    return Parameter("size", default, (1, 2000))


_SPACE = Parameter("space", "time", choices=("time", "lattice"))

METHODS: dict[str, Method] = {
    method.name: method
    if method.polled
    else replace(method, parameters=(*method.parameters, ORDER))
    for method in (
        Method("map", "the best path", _lazy("consensus", "map")),
        Method(
            "cn",
            "confusion network around the best path",
            _lazy("consensus", "cn"),
            network=Lazy("decoding.networks.pivot", "confusion_network"),
        ),
        Method(
            "cn-frame",
            "confusion network from frame posteriors",
            _lazy("consensus", "cn_frame"),
            network=Lazy("decoding.networks.frames", "frame_network"),
            needs_times=True,
        ),
        Method(
            "ibr",
            "iterative Bayes risk",
            Lazy("decoding.methods.ibr", "ibr"),
            (
                Parameter("form", "arc", choices=("arc", "node")),
                Parameter("iterations", 20, (0, 1000)),
                Parameter("starts", "all", choices=("all", "best"), former="best"),
            ),
            network=Lazy("decoding.networks.edit_statistics", "ibr_network"),
        ),
        Method("nbest", "least risk in an N-best list", _lazy("nbest", "nbest"), (_size(100),)),
        Method(
            "astar",
            "exact search for the least risk",
            _lazy("astar", "astar"),
            (_size(100), Parameter("budget", 2000, (0, 1_000_000))),
        ),
        Method(
            "mhpe",
            "minimum hypothesis phone error",
            _lazy("mhpe", "mhpe"),
            (
                _size(40),
                Parameter("length_weight", 1.0, (0, 2)),
                Parameter("level", "phone", choices=("phone", "word")),
                Parameter("candidates", "both", choices=("both", "nbest")),
            ),
            needs_times=True,
        ),
        Method(
            "fwer",
            "least frame error",
            _lazy("overlap", "frame"),
            (_share("alpha", 0.05), _SPACE),
            needs_times=True,
        ),
        Method(
            "frame",
            "least frame error, normalised on both sides",
            _lazy("overlap", "frame"),
            (_share("alpha", 1.0), _share("gamma", 0.5), _SPACE),
            needs_times=True,
        ),
        Method(
            "mdt",
            "the accuracy of discriminative training",
            _lazy("overlap", "mdt"),
            (
                _share("beta", 0.0),
                Parameter("phi", 1.0, (0, 2)),
                Parameter("chi", 0.0, (0, 2)),
                _SPACE,
            ),
            needs_times=True,
        ),
        Method(
            "disc",
            "discrete accuracy by time overlap",
            _lazy("overlap", "disc"),
            (_share("beta", 0.5), _SPACE),
            needs_times=True,
        ),
        Method(
            "smbr",
            "segmental minimum Bayes risk",
            _lazy("segmental", "smbr"),
            (
                Parameter("cut", "confidence", choices=("word", "periodic", "confidence")),
                Parameter("period", 6, (1, 1000)),
                _share("threshold", 0.9),
                _size(100),
            ),
        ),
        Method(
            "vote",
            "voting that judges the systems without a reference",
            _lazy("voting.vote", "vote"),
            network=Lazy("decoding.methods.voting.vote", "vote_network"),
            polled=Lazy("decoding.methods.voting.vote", "vote"),
            combines_only=True,
            reads_confidences=True,
        ),
        Method(
            "rover",
            "voting among transcripts",
            _lazy("rover", "rover"),
            (
                _share("alpha", 0.5),
                _share("null_confidence", 0.7),
                Parameter("confidence", "max", choices=("max", "mean")),
            ),
            combines_only=True,
            reads_confidences=True,
        ),
        Method(
            "erover",
            "voting, with doubtful stretches decoded whole",
            _lazy("segmental", "erover"),
            (_share("threshold", 0.6), _size(100)),
            combines_only=True,
        ),
        Method(
            "cnc",
            "confusion network combination",
            _lazy("consensus", "cnc"),
            network=Lazy("decoding.methods.consensus", "cnc_network"),
            combines_only=True,
        ),
        Method(
            "cnc-frame",
            "combination of the networks from frame posteriors",
            _lazy("consensus", "cnc_frame"),
            network=Lazy("decoding.methods.consensus", "cnc_frame_network"),
            needs_times=True,
            combines_only=True,
        ),
    )
}


def find_method(method: str | Method) -> Method:
    """The method of the given name."""
    if isinstance(method, Method):
        return method
    if method not in METHODS:
        raise UsageError(f'unknown method "{method}"; choose from {", ".join(METHODS)}')
    return METHODS[method]
