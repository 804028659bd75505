"""How a sampler is fitted and stored. A subclass adds the rule that picks the grid."""

import math
from abc import ABCMeta, abstractmethod
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from sklearn.utils.validation import validate_data

from .._data.blocks import as_tensors
from .._data.input import as_numeric, check_layout, check_samples
from .._data.labels import number_modes, read_labels
from .._learning.covariance import Covariance
from .._learning.moments import Plan, merge, plan_of
from .._learning.passes import TrainingData
from .._utils.constraints import Constraints, check_constraints
from .._utils.parameters import check_integer, check_option, check_per_mode, check_real
from .._utils.progress import announce
from .._utils.typing import Array, Indices, PerMode, Places, Shape
from .fitted import GridTransformer

Self = TypeVar("Self", bound="BaseSampler")

#: The layout of a stored sampler. To change it, raise this and migrate the older
#: layouts in `__setstate__`.
_FORMAT = 1
_FORMAT_KEY = "_sksampling_format"


class BaseSampler(GridTransformer, metaclass=ABCMeta):
    """Training tensors -> moments -> grid -> decoder."""

    #: What is known as soon as any data have been read.
    _SUMMARY = (
        "_moments",
        "_labels",
        "tensor_shape_",
        "n_features_in_",
        "n_samples_seen_",
        "feature_names_in_",
    )
    #: What `partial_fit` leaves uncomputed until one of them is asked for.
    _RESULTS: tuple[str, ...] = (
        "_decoding",
        "indices_",
        "coords_",
        "n_measurements_",
        "mean_",
        "variance_",
        "sketch_error_",
    )

    min_per_mode: PerMode
    tensor_shape: Any
    center: bool
    noise_variance: float
    include: Places
    exclude: Places
    verbose: int
    coords_: dict[Hashable, Array]

    def fit(self: Self, X: Any, y: Any = None) -> Self:
        """Learn from training tensors, choose the grid and fit the decoder.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Training tensors. NaN or a mask marks a missing entry. Memory-mapped and
            Dask arrays are read a block at a time.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted sampler. If fitting fails, the sampler stays as it was.
        """
        with self._all_or_nothing():
            self._forget(*self._SUMMARY, *self._RESULTS)
            self._finish(self._absorb(X))
        return self

    def partial_fit(self: Self, X: Any, y: Any = None) -> Self:
        """Add a batch of training tensors to those seen so far.

        Only the moments are updated. The grid and the decoder are computed when a
        method or a fitted attribute next needs them.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            A batch of any size.
        y : None
            Ignored.

        Returns
        -------
        self
            The updated sampler. If the batch is refused, the sampler stays as it was.
        """
        with self._all_or_nothing():
            self._absorb(X)
            self._forget(*self._RESULTS)
        return self

    @abstractmethod
    def _plan(self) -> Plan:
        """Tell which moments the grid and the decoder need."""

    @abstractmethod
    def _check_own_parameters(self) -> None:
        """Refuse whatever can be seen to be wrong from the tensors' shape alone."""

    @abstractmethod
    def _choose_grid(self, covariance: Covariance) -> Indices:
        """Apply the design rule."""

    def _fit_decoder(self, covariance: Covariance) -> None:
        covariance.check_varies()
        arguments = {
            "explained": covariance.explained_by(self.get_support(indices=True)),
            "variance": covariance.variance,
            "n_samples": covariance.n_samples,
            "dof": covariance.dof,
            "inflation": covariance.gap_inflation,
            "noise_variance": float(self.noise_variance),
        }
        self._decoding = ("bayes", arguments)
        arguments["ridge"] = self._decoder().ridge
        self.sketch_error_ = covariance.sketch_error()

    def _declared_shape(self) -> Shape | None:
        """Return the shape of one tensor, if the parameters fix it."""
        if self.tensor_shape is None:
            return None
        n_modes = np.size(self.tensor_shape)
        return check_per_mode(self.tensor_shape, "tensor_shape", max(n_modes, 1))

    def _constraints(self, ranks: Shape | None = None) -> Constraints:
        return check_constraints(
            self.tensor_shape_,
            ranks or (1,) * len(self.tensor_shape_),
            self.min_per_mode,
            number_modes(self.include, self._labels),
            number_modes(self.exclude, self._labels),
        )

    def _absorb(self, X: Any) -> TrainingData:
        """Check the parameters and a batch, and merge the batch's moments."""
        is_first = "_moments" not in vars(self)
        data = TrainingData(
            self._read_first(X) if is_first else self._read(X)[1], self.verbose
        )
        self._check_parameters()
        if is_first:
            self._moments = data.moments(self._plan())
        else:
            batch = data.moments(plan_of(self._moments), self._moments["n_samples"])
            self._moments = merge(self._moments, batch)
        self.n_samples_seen_ = self._moments["n_samples"]
        return data

    def _read_first(self, X: Any) -> Any:
        values = as_numeric(X, "X")
        check_samples(values, "X")
        self.tensor_shape_ = shape = self._declared_shape() or values.shape[1:]
        owner = f"{type(self).__name__} with tensors of shape {shape}"
        check_layout(values, "X", shape, owner)
        if hasattr(X, "columns"):
            validate_data(self, X, skip_check_array=True)
        self.n_features_in_ = math.prod(shape)
        self._labels = read_labels(X, shape)
        return as_tensors(values, shape)

    def _check_parameters(self) -> None:
        check_option(self.center, "center", (True, False))
        check_real(self.noise_variance, "noise_variance", 0, math.inf, "[)")
        if not isinstance(self.verbose, bool):
            check_integer(self.verbose, "verbose", low=0)
        if "_moments" in vars(self) and (
            any(map(bool.__gt__, self._plan(), plan_of(self._moments)))
            or self._declared_shape() not in (None, self.tensor_shape_)
        ):
            raise ValueError(
                "reconstruction, factors or tensor_shape has changed since the first "
                "batch, and the batches so far cannot serve it. Call fit, or clone "
                "the sampler and start again."
            )
        self._check_own_parameters()

    def _finish(self, data: TrainingData | None) -> None:
        """Turn the moments into results, with more passes over `data` if it helps."""
        self._check_parameters()
        covariance = Covariance(self._moments, self.center, data)
        self.mean_ = covariance.mean
        spread = self._moments["squares"] / self._moments["weight"].clip(1)
        self.variance_ = np.where(covariance.valid, spread, np.nan)
        self.sketch_error_ = 0.0
        announce("Choosing the grid", self.verbose)
        self.indices_ = self._choose_grid(covariance)
        self.n_measurements_ = int(self.get_support().sum())
        if not self.n_measurements_:
            raise ValueError(
                "Every point of the grid is missing in all training samples. Loosen "
                "include and exclude, or raise the budget."
            )
        labels = self._labels or dict.fromkeys(range(len(self.indices_)))
        self.coords_ = {
            dim: rows if coords is None else coords[rows]
            for (dim, coords), rows in zip(labels.items(), self.indices_)
        }
        self._fit_decoder(covariance)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    def _forget(self, *names: str) -> None:
        for name in names:
            self.__dict__.pop(name, None)

    def __getattr__(self, name: str) -> Any:
        state = vars(self)
        if name in self._RESULTS and "_moments" in state and "mean_" not in state:
            with self._all_or_nothing():
                self._finish(None)
        return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), _FORMAT_KEY: _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (stored := state.pop(_FORMAT_KEY)) > _FORMAT:
            raise ValueError(
                f"This sampler was stored in format {stored}, and this sksampling "
                f"reads formats up to {_FORMAT}. Upgrade sksampling to open it."
            )
        super().__setstate__(state)
