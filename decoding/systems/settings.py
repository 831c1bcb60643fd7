"""The file that `tune` writes and ``--params`` applies."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from decoding.formats.source import parse_json
from decoding.lattices.scales import Scales
from decoding.runtime.errors import DataError
from decoding.runtime.files import StrPath, read_text, write_text
from decoding.text.units import check_unit

KIND, VERSION = "decoding parameters", 1


@dataclass(frozen=True, slots=True)
class Settings:
    """How to decode a set of systems. The fields are the arguments of `decode_systems`.

    Attributes:
        scales: For each system, the fields of `Scales` that replace its lattices' own.
        spelling: The name of the text pipeline, such as "fold" or "normalize:en", if there is one.
        calibration: The coefficients that `mbrl.calibrate` fitted.
    """

    method: str
    weights: tuple[float, ...]
    scales: tuple[Mapping[str, float], ...]
    names: tuple[str, ...]
    unit: str = "word"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    spelling: str | None = None
    calibration: tuple[float, ...] | None = None

    def as_dict(self) -> dict[str, Any]:
        """What the file holds."""
        rows = zip(self.names, self.weights, self.scales, strict=True)
        return {
            "mbrl_kind": KIND,
            "format_version": VERSION,
            "method": self.method,
            "unit": self.unit,
            "systems": [{"name": name, "weight": weight, **own} for name, weight, own in rows],
            "spelling": self.spelling,
            "calibration": self.calibration,
            "parameters": dict(self.parameters),
        }

    def save(self, path: StrPath) -> None:
        write_text(path, json.dumps(self.as_dict(), indent=2, ensure_ascii=False) + "\n")

    @classmethod
    def load(cls, path: StrPath) -> "Settings":
        stored = parse_json(read_text(path), str(path))
        if not isinstance(stored, dict) or stored.get("mbrl_kind") != KIND:
            raise DataError(f"{path}: is not a file of parameters from `mbrl tune`")
        if stored.get("format_version") not in range(1, VERSION + 1):
            raise DataError(
                f"{path}: format version {stored.get('format_version')!r}, but this release reads "
                f"up to {VERSION}; upgrade mbrl"
            )
        try:
            systems = [dict(system) for system in stored["systems"]]
            names = tuple(str(system.pop("name", "")) for system in systems)
            weights = tuple(float(system.pop("weight")) for system in systems)
            scales = tuple({name: float(value) for name, value in s.items()} for s in systems)
            for own in scales:
                Scales(**own)  # refuses unknown names and values out of range
            if not all(0 <= weight < math.inf for weight in weights):
                raise ValueError("a weight is negative or not finite")
            check_unit(stored["unit"])
            return cls(
                str(stored["method"]),
                weights,
                scales,
                names,
                stored["unit"],
                dict(stored["parameters"]),
                None if stored.get("spelling") is None else str(stored["spelling"]),
                None if stored.get("calibration") is None else tuple(stored["calibration"]),
            )
        except KeyError as error:
            raise DataError(f"{path}: damaged parameters: {error} is missing") from None
        except (TypeError, ValueError, OverflowError) as error:
            raise DataError(f"{path}: damaged parameters: {error}") from None
