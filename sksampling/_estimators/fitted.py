"""What a fitted sampler does: measure, rebuild and score."""

import operator
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._data.blocks import as_tensors, map_blocks, rechunk_for, reduce_blocks
from .._data.input import (
    as_numeric,
    check_columns,
    check_layout,
    check_samples,
    output_dtype,
)
from .._data.labels import (
    Labels,
    align,
    label_like,
    read_labels,
    replace_values,
    select_labels,
)
from .._decoding.base import Decoder, grid_entries
from .._decoding.bayes import BayesDecoder
from .._decoding.least_squares import LeastSquaresDecoder
from .._learning.moments import Moments
from .._utils.arrays import to_float
from .._utils.extras import is_xarray
from .._utils.scoring import mean_nmse, nmse_sums
from .._utils.typing import Array, Indices, Shape

_DECODERS: dict[str, type[Decoder]] = {
    "lstsq": LeastSquaresDecoder,
    "bayes": BayesDecoder,
}


class GridTransformer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """The methods that use a fitted grid and decoder."""

    indices_: Indices
    n_measurements_: int
    tensor_shape_: Shape
    mean_: Array
    _labels: Labels
    _moments: Moments
    #: The decoder's name, and its arguments but for the mean and the indices.
    _decoding: tuple[str, dict[str, Any]]

    def sample(self, X: Any) -> Any:
        """Read the entries on the grid.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Tensors. Entries off the grid are not read.

        Returns
        -------
        array of shape (n_samples, l_1, ..., l_R)
            The measurements, with NaN where X is masked. A DataArray gives a
            DataArray, and a Dask array stays lazy.
        """
        X, tensors = self._read(X)
        dtype = output_dtype(tensors)
        measure = partial(_measure, indices=self.indices_, dtype=dtype)
        values = map_blocks(measure, tensors, self._grid_shape(), dtype)
        labels = self._labels or read_labels(X, self.tensor_shape_)
        return label_like(values, X, select_labels(labels, self.indices_))

    def reconstruct(self, Y: Any, return_std: bool = False) -> Any:
        """Rebuild whole tensors from measurements.

        Parameters
        ----------
        Y : array-like of shape (n_samples, l_1, ..., l_R) or (n_samples, n_points)
            The measurements, as :meth:`sample` gives them or flat. Flat ones may omit
            the grid points that are always missing, as ``X[:, get_support()]`` does.
            NaN marks a dead sensor, which is left out for that sample.
        return_std : bool, default=False
            Whether to return error bars too.

        Returns
        -------
        X : array of shape (n_samples, N_1, ..., N_R)
            The tensors, with NaN at the entries that no training tensor had.
        std : array of the same shape
            The estimated root mean squared error of each entry, from the noise and
            from what the model leaves out. Only if `return_std` is true.
        """
        check_is_fitted(self)
        decoder, grid_shape = self._decoder(), self._grid_shape()
        Y = align(Y, select_labels(self._labels, self.indices_), "Y")
        values = as_numeric(Y, "Y")
        check_samples(values, "Y")
        dtype = output_dtype(values)
        omits = not decoder.usable.all() and values.shape[1:] == (self.n_measurements_,)
        if hasattr(Y, "columns") and hasattr(self, "feature_names_in_"):
            measured = decoder.entries[decoder.usable] if omits else decoder.entries
            check_columns(Y, self.feature_names_in_, measured)
        if omits:
            values = map_blocks(
                partial(_spread, usable=decoder.usable),
                as_tensors(values, values.shape[1:]),
                decoder.usable.shape,
                np.float64,
            )
        check_layout(values, "Y", grid_shape, f"{type(self).__name__}.reconstruct")
        values = rechunk_for(as_tensors(values, grid_shape), self.tensor_shape_)

        def decode(method: Any) -> Any:
            function = partial(method, dtype=dtype)
            result = map_blocks(function, values, self.tensor_shape_, dtype)
            return label_like(result, Y, self._labels)

        if return_std:
            return decode(decoder.reconstruct), decode(decoder.standard_deviation)
        return decode(decoder.reconstruct)

    def transform(self, X: Any) -> Any:
        """Measure tensors on the grid, and rebuild them from those entries alone.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Tensors. Entries off the grid are not read, and may be NaN.

        Returns
        -------
        array of the same shape
            The reconstructions. A DataArray keeps its labels, and a Dask array stays
            lazy.
        """
        aligned, tensors = self._read(X)
        dtype = output_dtype(tensors)
        layout = aligned.shape[1:]
        rebuild = partial(_rebuild, decoder=self._decoder(), layout=layout, dtype=dtype)
        result = replace_values(aligned, map_blocks(rebuild, tensors, layout, dtype))
        return result.transpose(*X.dims) if is_xarray(X) else result

    def score(self, X: Any, y: Any = None) -> float:
        """Return minus the mean NMSE of the reconstructions, so higher is better.

        Answering with the training mean would score -1. See :func:`.nmse`.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Held-out tensors. Missing entries do not count.
        y : None
            Ignored.

        Returns
        -------
        float
            The score.
        """
        return self._score_with_noise(X, 0.0, 0)

    def get_support(self, indices: bool = False) -> Array:
        """Tell which flat features are measured.

        Parameters
        ----------
        indices : bool, default=False
            Whether to return their positions in place of a mask.

        Returns
        -------
        ndarray of shape (n_features,) or (n_measurements,)
            The mask or the positions. Entries that are always missing are not in it.
        """
        check_is_fitted(self)
        mask = np.zeros(self.mean_.size, dtype=bool)
        mask[grid_entries(self.indices_, self.tensor_shape_)] = True
        mask &= ~np.isnan(self.mean_.ravel())
        return np.flatnonzero(mask) if indices else mask

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _score_with_noise(self, X: Any, noise_share: float, seed: int) -> float:
        """Score with noise whose variance is a share of the training variance."""
        _, tensors = self._read(X)
        moments = self._moments
        power = moments["squares"].sum() / moments["weight"].sum()
        errors = partial(
            _errors,
            decoder=self._decoder(),
            mean=self._training_mean(),
            noise=np.sqrt(noise_share * power),
            seed=seed,
        )
        return -mean_nmse(reduce_blocks(errors, operator.add, tensors))

    def _read(self, X: Any) -> tuple[Any, Any]:
        """Check X against the fit; return it in the fitted order, and as tensors."""
        check_is_fitted(self)
        X = align(X, self._labels, "X")
        values = as_numeric(X, "X")
        check_samples(values, "X")
        if values.ndim == 2 and (
            hasattr(X, "columns") or values.shape[1] == self.n_features_in_
        ):
            validate_data(
                self,
                X if hasattr(X, "columns") else values,
                reset=False,
                skip_check_array=True,
            )
        check_layout(values, "X", self.tensor_shape_, type(self).__name__)
        return X if is_xarray(X) else values, as_tensors(values, self.tensor_shape_)

    def _training_mean(self) -> Array:
        """Return what `mean_` would be with ``center=True``."""
        return np.where(np.isnan(self.mean_), np.nan, self._moments["mean"])

    def _grid_shape(self) -> Shape:
        return tuple(map(len, self.indices_))

    def _decoder(self) -> Any:
        name, arguments = self._decoding
        return _DECODERS[name](mean=self.mean_, indices=self.indices_, **arguments)


def _measure(block: Array, indices: Indices, dtype: Any) -> Array:
    grid: tuple[Any, ...] = (slice(None), *np.ix_(*indices))
    values = to_float(block[grid])
    if np.isinf(values).any():
        raise ValueError(
            "X contains infinity on the grid. Replace it by NaN to mark the sensor as "
            "dead."
        )
    return values.astype(dtype, copy=False)


def _spread(block: Array, usable: Array) -> Array:
    values = np.full((len(block), len(usable)), np.nan)
    values[:, usable] = to_float(block)
    return values


def _rebuild(block: Array, decoder: Decoder, layout: Shape, dtype: Any) -> Array:
    measurements = _measure(block, decoder.indices, np.float64)
    return decoder.reconstruct(measurements, dtype).reshape(-1, *layout)


def _errors(
    block: Array, start: int, decoder: Decoder, mean: Array, noise: float, seed: int
) -> Array:
    noisy = block
    if noise:
        noisy = block + np.random.default_rng([seed, start]).normal(
            0, noise, block.shape
        )
    return nmse_sums(block, _rebuild(noisy, decoder, mean.shape, np.float64), mean)
