"""Voxel sizes, and the units that formats give them in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12}
_METRES["in"] = 0.0254
_SPELLINGS = {
    "meter": "m",
    "centimeter": "cm",
    "millimeter": "mm",
    "micrometer": "µm",
    "nanometer": "nm",
    "angstrom": "Å",
    "picometer": "pm",
    "inch": "in",
    "Angstrom": "Å",
    "um": "µm",
    "micron": "µm",
    "microns": "µm",
    "\N{GREEK SMALL LETTER MU}m": "µm",
    "\\u00B5m": "µm",  # ImageJ's description is ASCII
}


@dataclass(frozen=True)
class Voxel:
    """The size of a sample along the named axes, in one unit. An unknown size is absent."""

    sizes: Mapping[str, float] = field(default_factory=dict)
    unit: str | None = None

    @classmethod
    def of(cls, **lengths: tuple[Any, str | None]) -> "Voxel":
        """Collect ``axis=(size, unit)`` in the first one's unit, without the unusable sizes."""
        sizes: dict[str, float] = {}
        first = None
        for axis, (given, spelling) in lengths.items():
            try:
                size = float(given)
            except (TypeError, ValueError):
                continue
            if not 0 < size < math.inf:
                continue
            unit = _SPELLINGS.get(spelling or "", spelling)
            if not sizes:
                first = unit
            if unit != first and unit in _METRES and first in _METRES:
                size *= _METRES[unit] / _METRES[first]
            sizes[axis] = size
        return cls(sizes, first)

    @classmethod
    def from_density(cls, x: float, y: float, unit: str | None) -> "Voxel":
        """Return the pixel size for so many pixels per unit."""
        return cls.of(X=(1 / x, unit), Y=(1 / y, unit)) if x > 0 and y > 0 else cls()

    def to(self, unit: str) -> dict[str, float]:
        """Return the sizes in another unit, or none if their own is not a known length."""
        if self.unit not in _METRES:
            return {}
        return {
            axis: size * _METRES[self.unit] / _METRES[unit] for axis, size in self.sizes.items()
        }

    @property
    def long_unit(self) -> str | None:
        """The unit's name in full, if it is a known length."""
        return next((name for name, short in _SPELLINGS.items() if short == self.unit), None)

    def density(self, unit: str | None) -> tuple[float, float] | None:
        """Return the pixels per unit along X and Y. With no unit, they are per the voxel's own."""
        sizes = self.sizes if unit is None else self.to(unit)
        return (1 / sizes["X"], 1 / sizes["Y"]) if "X" in sizes and "Y" in sizes else None

    def relative(self, axes: str) -> tuple[float, ...]:
        """Return the sizes along ``axes`` as multiples of the finest. An unknown size is 1."""
        finest = min((self.sizes[axis] for axis in axes if axis in self.sizes), default=1.0)
        # Headers hold float32 or fractions: equal sizes should compare equal.
        return tuple(float(f"{self.sizes.get(axis, finest) / finest:.6g}") for axis in axes)
