"""The noise model, and random probes that are drawn from it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gputv._base.arrays import Flags, Host
from gputv._weights.noise.gain import Gain

_SEED = 0x5EED_57E1


@dataclass(frozen=True)
class NoiseModel:
    """The noise where the fidelity is 1.

    Independent components, each with a spectrum of its own, are mixed into the channels. Each
    channel is then scaled by the root of its gain.
    """

    gains: tuple[Gain, ...]
    power: Host  # (components, *bands), as in `Spectrum`
    mixing: Host | None = None  # (channels, components), orthogonal; None leaves them apart
    blank: Flags | None = None  # the sites of the sample that have no noise
    doubtful: bool = False

    @classmethod
    def white(cls, variance: float, channels: int) -> Self:
        return cls((Gain(),) * channels, np.full((channels, 1), variance))

    @property
    def correlated(self) -> bool:
        return self.power.size > len(self.power)

    @property
    def signal_dependent(self) -> bool:
        return any(gain.slope for gain in self.gains)

    @property
    def levels(self) -> Host:
        """Each channel's variance at a gain of 1."""
        means = self.power.reshape(len(self.power), -1).mean(axis=1)
        return np.asarray(means if self.mixing is None else np.sum(self.mixing**2 * means, axis=1))

    @property
    def independence(self) -> float:
        """How many independent values an element is worth: 1 if the noise is white."""
        return float(self.power.mean() ** 2 / np.mean(self.power**2))

    def scaled(self, factor: float) -> Self:
        """The model with every variance multiplied."""
        return replace(self, power=self.power * factor)

    def variance(self, values: Host) -> Host:
        """That of each element of the sample."""
        return self._gain(values) * self.levels.reshape(-1, *[1] * (values.ndim - 2))

    def probe(self, values: Host, number: int) -> Host:
        """Noise like the sample's, made from random signs. Each `number` always gives the same."""
        axes = tuple(range(2, values.ndim))
        noise = signs(values.size, number).reshape(values.shape)
        if self.mixing is not None:  # and back below, so that no component's sign matters
            noise = np.einsum("cj,tc...->tj...", self.mixing, noise)
        amplitude = np.sqrt(self.power)
        if self.correlated:
            for axis, size in enumerate(values.shape[2:], start=1):
                waves = np.fft.rfftfreq(size) if axis == len(axes) else np.fft.fftfreq(size)
                bands = (2 * np.abs(waves) * amplitude.shape[axis]).astype(np.intp)
                amplitude = amplitude.take(bands, axis, mode="clip")
            noise = np.fft.irfftn(
                np.fft.rfftn(noise, axes=axes) * amplitude, values.shape[2:], axes
            )
        else:
            noise *= amplitude.reshape(-1, *[1] * len(axes))
        if self.mixing is not None:
            noise = np.einsum("cj,tj...->tc...", self.mixing, noise)
        return np.asarray(noise * np.sqrt(self._gain(values)))

    def _gain(self, values: Host) -> Host:
        """An element's own value stands for its brightness, which a straight line allows."""
        gain = np.stack([gain(values[:, index]) for index, gain in enumerate(self.gains)], axis=1)
        return gain if self.blank is None else gain * ~self.blank


def signs(size: int, number: int) -> Host:
    """From the generator's raw words, which no release of NumPy changes."""
    words = np.random.PCG64(_SEED + number).random_raw(size // 64 + 1).astype("<u8")
    return np.asarray(2.0 * np.unpackbits(words.view(np.uint8), count=size) - 1)
