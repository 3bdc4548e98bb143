"""The data terms, by the name that `noise=` takes."""

from gputv._problem.data_terms.base import DataTerm
from gputv._problem.data_terms.gaussian import Gaussian
from gputv._problem.data_terms.laplace import Laplace
from gputv._problem.data_terms.poisson import Poisson

__all__ = ["DATA_TERMS", "DataTerm", "Gaussian", "Laplace", "Poisson"]

DATA_TERMS: dict[str, DataTerm] = {term.name: term for term in (Gaussian(), Laplace(), Poisson())}
