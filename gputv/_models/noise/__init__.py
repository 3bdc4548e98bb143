"""The data terms, by the name that `noise=` takes."""

from gputv._models.noise.base import Noise
from gputv._models.noise.gaussian import Gaussian
from gputv._models.noise.laplace import Laplace
from gputv._models.noise.poisson import Poisson

NOISES: dict[str, Noise] = {noise.name: noise for noise in (Gaussian(), Laplace(), Poisson())}
