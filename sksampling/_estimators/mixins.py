"""What the samplers and the imputer share: output, tags, parameters and storage."""

import inspect
import math
from numbers import Number
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .. import _storage
from .._data import Layout
from .._utils.parameters import check_amounts, check_per_mode, check_real
from .._utils.typing import Array, Shape

Self = TypeVar("Self", bound="TensorTransformer")


class TensorTransformer(  # type: ignore[call-arg]
    OneToOneFeatureMixin, TransformerMixin, BaseEstimator, auto_wrap_output_keys=None
):
    """A transformer of tensors with gaps, whose fitted state is one record, `_fit`.

    The layout builds the tables of `set_output`, because scikit-learn's wrapper would
    rename columns that are not text.
    """

    #: The container that `set_output` last asked for.
    _output: str | None = None

    _fit: Any
    tensor_shape: Any
    noise_variance: Any

    def set_output(self: Self, *, transform: str | None = None) -> Self:
        """Choose the container of results that have one row for each sample.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, default=None
            The container that :meth:`transform` gives, and that the other methods give
            for a table. None leaves it as it is.

        Returns
        -------
        self
            The estimator.
        """
        super().set_output(transform=transform)
        if transform is not None:
            self._output = transform
        return self

    @property
    def tensor_shape_(self) -> Shape:
        """The shape of one sample."""
        return self._layout.shape

    @property
    def n_features_in_(self) -> int:
        """The number of entries in one sample."""
        return math.prod(self.tensor_shape_)

    @property
    def feature_names_in_(self) -> Array:
        """The column names, if X had them."""
        names = self._layout.feature_names
        if names is None:
            raise AttributeError("X had no feature names that were all strings.")
        return np.array(names, dtype=object)

    @property
    def _layout(self) -> Layout:
        """The shape and the labels of the training tensors."""
        check_is_fitted(self)
        return self._fit.layout

    def _frame(self, otherwise: str | None = None) -> str | None:
        """Name the library whose tables are asked for, if any."""
        output = self._output or otherwise
        return None if output == "default" else output

    def _set_arguments(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's ``locals()`` unchanged, as scikit-learn requires."""
        for name, value in arguments.items():
            if name != "self":
                setattr(self, name, value)

    def _declared_shape(self) -> Shape | None:
        """Return the shape of one tensor, if the parameters fix it."""
        if self.tensor_shape is None:
            return None
        n_modes = np.size(self.tensor_shape)
        return check_per_mode(self.tensor_shape, "tensor_shape", max(n_modes, 1))

    def _noise_variance(self, layout: Layout) -> Array:
        """Return the checked `noise_variance`: 0-d if it is a number, or else flat."""
        noise = self.noise_variance
        name = "noise_variance"
        if isinstance(noise, Number | str | None):
            return np.array(check_real(noise, name, 0, math.inf, "[)"))
        return check_amounts(layout.read_map(noise, name), name)

    def __sklearn_is_fitted__(self) -> bool:
        """Tell whether a fit has been assigned, which happens once it is complete."""
        return "_fit" in vars(self)

    def __sklearn_clone__(self: Self) -> Self:
        """Return an unfitted copy that keeps the choice of `set_output`."""
        return super().__sklearn_clone__().set_output(transform=self._output)

    def __sklearn_tags__(self) -> Tags:
        """Declare that NaN and tensors are accepted, and that float32 is kept."""
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """Return the attributes in the stored format, which names no private class."""
        state = dict(super().__getstate__())
        if hasattr(state.get("_fit"), "to_store"):
            state["_fit"] = state["_fit"].to_store()
        return _storage.dump(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open any stored format. A parameter that is newer takes its default."""
        parameters = inspect.signature(type(self)).parameters
        defaults = {name: parameter.default for name, parameter in parameters.items()}
        super().__setstate__({**defaults, **_storage.load(state)})
