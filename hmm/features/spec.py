"""What a set of static features is, and the frame grid that all kinds share."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, asdict, dataclass, field
from typing import Any

from decoding.runtime.errors import DataError, UsageError

FRAME_SHIFT = 0.01
FRAME_LENGTH = 0.025
ENCODER_SHIFT = 0.02

#: The number of cepstra of each kind that we compute.
CEPSTRA = {"mfcc": 13, "plp": 13, "gammatone": 13}
KINDS = (*CEPSTRA, "encoder", "external")
_ENCODER_FIELDS = ("encoder", "revision", "layer", "frame_shift")


@dataclass(frozen=True)
class FeatureSpec:
    """Static features, one row every 10 ms, or from an encoder perhaps every 20.

    Attributes:
        kind: ``mfcc``, ``plp``, ``gammatone``, ``encoder`` for a layer of a pretrained model
            (`encoder_spec` makes these), or ``external`` for those made by another tool.
        pitch: Whether a last column holds the natural log of the pitch in Hz.
        sample_rate: The rate in Hz to which audio is resampled first.
        dither: Standard deviation, in 16-bit steps, of a fixed noise added to the audio. It keeps
            digital silence from giving identical frames, which would have no variance.
        encoder: The pretrained model's name on the hub, or its folder. A folder may move, so two
            specs are compared by `revision` instead.
        revision: The model's commit on the hub, or a digest of the weights in its folder.
        layer: Its layer, counted from 1.
        frame_shift: Seconds between rows. An encoder's own is 0.02; for 0.01 it is interpolated.
    """

    kind: str = "mfcc"
    _: KW_ONLY
    pitch: bool = False
    sample_rate: int = 16000
    dither: float = 1.0
    encoder: str = field(default="", compare=False)
    revision: str = ""
    layer: int = 0
    frame_shift: float = FRAME_SHIFT

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise UsageError(f'"{self.kind}" is not a kind of features; use {", ".join(KINDS)}')
        rate = self.sample_rate
        # Only then are 10 ms and 25 ms whole numbers of samples.
        if not isinstance(rate, int) or not 8000 <= rate <= 48000 or rate % 200:
            raise UsageError(
                f"features cannot be computed at {rate} Hz; use a multiple of 200 from 8000 to "
                "48000 (audio of any rate is resampled to it)"
            )
        if not isinstance(self.pitch, bool):
            raise UsageError(f"pitch must be true or false, not {self.pitch!r}")
        if not isinstance(self.dither, int | float) or not 0 <= self.dither <= 32768:
            raise UsageError(f"dither must be a number from 0 to 32768, not {self.dither!r}")
        if self.kind != "encoder":
            if self.encoder or self.revision or self.layer or self.frame_shift != FRAME_SHIFT:
                raise UsageError(f"{self.kind} features have no encoder, and a row every 10 ms")
        elif not all(name and isinstance(name, str) for name in (self.encoder, self.revision)):
            raise UsageError("an encoder's features need its name and its revision")
        elif not isinstance(self.layer, int) or self.layer < 1 or self.pitch or rate != 16000:
            raise UsageError("an encoder's features have a layer from 1, no pitch, and 16000 Hz")
        elif self.frame_shift not in (FRAME_SHIFT, ENCODER_SHIFT):
            raise UsageError(f"the frame shift must be 0.01 or 0.02, not {self.frame_shift!r}")

    def __repr__(self) -> str:
        return f"FeatureSpec({', '.join(f'{k}={v!r}' for k, v in self.to_dict().items())})"

    def __str__(self) -> str:
        if self.kind == "encoder":
            return f"layer {self.layer} of {self.encoder}, every {1000 * self.frame_shift:.0f} ms"
        if self.kind == "external":
            return "external"
        return f"{self.kind}{' with pitch' if self.pitch else ''} at {self.sample_rate} Hz"

    @property
    def dim(self) -> int | None:
        """The number of columns, or None if only the features themselves tell."""
        return CEPSTRA[self.kind] + self.pitch if self.kind in CEPSTRA else None

    def to_dict(self) -> dict[str, Any]:
        """The settings, ready for JSON."""
        unused = () if self.kind == "encoder" else _ENCODER_FIELDS
        return {name: value for name, value in asdict(self).items() if name not in unused}

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "FeatureSpec":
        """The inverse of `to_dict`. Absent settings take their defaults."""
        try:
            return cls(**settings)
        except (TypeError, UsageError) as error:
            raise DataError(f"bad feature settings {settings!r}: {error}") from None


def frame_sizes(sample_rate: int) -> tuple[int, int]:
    """The length and the shift of a frame, in samples."""
    return sample_rate // 40, sample_rate // 100


def count_frames(samples: int, sample_rate: int) -> int:
    """The number of whole 25 ms frames, 10 ms apart, in audio of any rate."""
    return max(0, 1 + (200 * samples - 5 * sample_rate) // (2 * sample_rate))
