"""The noise model, and random probes that are drawn from it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gputv._base.arrays import Flags, Host
from gputv._weights.noise.gain import Gain

_SEED = 0x5EED_57E1


@dataclass(frozen=True)
class NoiseModel:
    """Noise where the fidelity is 1: independent components, each with its spectrum, are mixed
    into the channels, and then scaled by the root of each channel's gain."""

    gains: tuple[Gain, ...]
    mixing: Host  # (channels, components), orthogonal
    power: Host  # (components, *bands), as in `Spectrum`
    blank: Flags | None = None  # the sites of the sample that have no noise
    doubtful: bool = False

    @classmethod
    def white(cls, variance: float, channels: int) -> Self:
        return cls((Gain(),) * channels, np.eye(channels), np.full((channels, 1), variance))

    @property
    def correlated(self) -> bool:
        return self.power[0].size > 1

    @property
    def signal_dependent(self) -> bool:
        return any(gain.slope for gain in self.gains)

    def scaled(self, factor: float) -> Self:
        """The model with every variance multiplied."""
        return replace(self, power=self.power * factor)

    def variance(self, values: Host) -> Host:
        """That of each element of the sample."""
        levels = np.sum(self.mixing**2 * self.power.reshape(len(self.power), -1).mean(axis=1), 1)
        return self._gain(values) * levels.reshape(-1, *[1] * (values.ndim - 2))

    def probe(self, values: Host, number: int) -> Host:
        """Noise like the sample's, made from random signs. Each `number` always gives the same."""
        axes = tuple(range(2, values.ndim))
        noise = _signs(values.size, number).reshape(values.shape)
        # Into the components and back, so that their order and their signs do not matter.
        noise = np.einsum("cj,tc...->tj...", self.mixing, noise)
        amplitude = np.sqrt(self.power)
        if self.correlated:
            for axis, size in enumerate(values.shape[2:], start=1):
                waves = np.fft.rfftfreq(size) if axis == len(axes) else np.fft.fftfreq(size)
                bands = (2 * np.abs(waves) * amplitude.shape[axis]).astype(np.intp)
                amplitude = amplitude.take(bands, axis, mode="clip")
            noise = np.fft.irfftn(np.fft.rfftn(noise, axes=axes) * amplitude, values.shape[2:], axes)
        else:
            noise *= amplitude.reshape(-1, *[1] * len(axes))
        return np.asarray(np.einsum("cj,tj...->tc...", self.mixing, noise) * np.sqrt(self._gain(values)))

    def _gain(self, values: Host) -> Host:
        """An element's own value stands for its brightness: for a straight line that is unbiased."""
        gain = np.stack([gain(values[:, index]) for index, gain in enumerate(self.gains)], axis=1)
        return gain if self.blank is None else gain * ~self.blank


def _signs(size: int, number: int) -> Host:
    """From the generator's raw words, which no release of NumPy changes."""
    words = np.random.PCG64(_SEED + number).random_raw(size // 64 + 1).astype("<u8")
    return np.asarray(2.0 * np.unpackbits(words.view(np.uint8), count=size) - 1)
