"""The data terms, by the name that `noise=` takes."""

from gputv._problem.data_terms.base import Noise
from gputv._problem.data_terms.gaussian import Gaussian
from gputv._problem.data_terms.laplace import Laplace
from gputv._problem.data_terms.poisson import Poisson

NOISES: dict[str, Noise] = {noise.name: noise for noise in (Gaussian(), Laplace(), Poisson())}
