"""What every way of choosing sensors answers, once it has the training statistics."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol

from .._covariance.model import Model
from .._selection.residuals import Residuals
from .._statistics.basis import Basis
from .._utils.support import Support
from .._utils.typing import Array


class Placement(NamedTuple):
    """Where to measure.

    Attributes
    ----------
    support : the entries that are measured
    basis : the factors that the design was made for, which least squares then fits in
    targets : flat entries at which the report needs held-out errors. Those of a large
        field are otherwise kept at a sample of the entries.
    details : whatever else the search wants back when it reports
    """

    support: Support
    basis: Basis | None = None
    targets: Array | None = None
    details: Any = None


class Reconstructor(Protocol):
    """What a report may ask of the fitted decoder."""

    @property
    def mean(self) -> Array: ...

    @property
    def entries(self) -> Array: ...

    @property
    def memory(self) -> int: ...

    def decode(
        self, readings: Array, return_std: bool = False
    ) -> tuple[Array, Array | None]: ...


class Search(ABC):
    """The steps of a fit that differ from sampler to sampler. None makes a decoder."""

    @abstractmethod
    def learn_prior(self) -> Model:
        """Return the model of the data, tuned for as many sensors as will be placed."""

    @abstractmethod
    def place(self, model: Model) -> Placement:
        """Choose the entries to measure."""

    def report(
        self,
        model: Model,
        placement: Placement,
        decoder: Reconstructor,
        held_out: Residuals | None,
    ) -> Any:
        """Return the record of the search's own results, to be stored with the fit."""
        return placement.details
