"""The documentation that the samplers share."""

from collections.abc import Callable
from inspect import isfunction
from textwrap import indent
from typing import TypeVar

T = TypeVar("T", bound=type)

_SECTIONS = {
    "model": """\
ranks : int, sequence of int, float or None, default=None
    The directions kept in each mode: one number for all modes, one for each, or
    the share of each mode's variance to keep, in (0, 1). None chooses the ranks,
    and the quotas that `min_per_mode` leaves open, by held-out error.
budget : int, default=None
    The number of indices retained, summed over the modes that are not read whole.
    The entries measured are the *product* of the modes' shares. None is 1.5 times
    the ranks.
min_per_mode : int or sequence of int, default=None
    The least number of indices in each mode, no less than its rank. None means
    the ranks if those are given, and is otherwise chosen with them.
factors : list of array-like of shape (N_r, K_r), default=None
    Known factor matrices, used as given in place of learned ones.
reconstruction : {"lstsq", "bayes", "nonlinear"}, default="lstsq"
    Least squares within the span of the factors; the linear estimate of least
    error under the whole training covariance; or that with a learned nonlinear
    correction.""",
    "reconstruction": """\
reconstruction : {"bayes", "nonlinear", "lstsq"}, default="bayes"
    The linear estimate of least error under the training covariance; that with
    a learned nonlinear correction; or least squares in the leading principal
    directions.""",
    "normalize_rows": """\
normalize_rows : bool, default=True
    Whether the design sees rows of unit norm. Without that, frame potential
    favours the faintest rows. Reconstruction never uses normalised rows.""",
    "data": """\
tensor_shape : sequence of int, default=None
    The shape of one sample when X is flat (C order). Flat X without it is a
    single mode, whose points are placed freely.
sample_dim : hashable, default=None
    The name of the dimension that runs over samples. None is the first.
center : bool, default=True
    Whether to subtract the training mean.
noise_variance : float or array-like, default=0.0
    The variance of the noise on future measurements, in the data's units: one
    number, or one for each entry. A labelled object is matched by its labels.
history : int, default=0
    How many earlier samples' readings the decoder may use. Above 0, the samples
    must be in time order, and evenly spaced or on an ordinary calendar.
on_fault : {"warn", "drop", "ignore"}, default="warn"
    What to do with a value that cannot be right, in training data or in readings.
    "warn" changes no result, and warns of blatant faults such as a -999 or a long
    frozen run. "drop" treats those as missing, and also spikes and values that the
    other entries contradict.
valid_range : (low, high), default=None
    A value outside these is a blatant fault, in training data and in readings. They
    take the forms of `bounds`.
allow_complex : bool, default=False
    Whether to accept complex data. The results are then complex too.
bounds : (low, high), default=None
    Results and draws stay within these. Each is a number, one for each entry, or
    None for no bound.
verbose : int, default=0
    1 shows progress, and needs tqdm.""",
    "places": """\
include : dict, default=None
    ``{mode: indices}`` that must be retained. A mode is a number or a dimension's
    name. Indices are positions, labels or a boolean mask; plain integers are
    always positions.
exclude : dict, default=None
    The same for what must not be retained.
read_whole : int, str or sequence of them, default=None
    Modes, by number or name, that are measured whole, less what `exclude` names.
    They do not count toward `budget`.""",
    "indices": """\
indices_ : tuple of ndarray of int
    The sorted retained indices of each mode. The grid is their product.""",
    "attributes": """\
coords_ : dict
    What is measured, as coordinates by dimension name after fitting labelled
    data, and otherwise as indices by mode number.
n_measurements_ : int
    The entries measured, less those that are missing in every sample.
tensor_shape_ : tuple of int
    The shape of one sample.
mean_ : ndarray of shape (N_1, ..., N_R)
    The training mean (zero if `center` is false); NaN where always missing.
variance_ : ndarray of shape (N_1, ..., N_R)
    The training variance of each entry; NaN where always missing.
expected_rmse_ : ndarray of shape (N_1, ..., N_R)
    The root mean squared error to expect at each entry on later data, in the data's
    units; NaN where nothing is rebuilt. See :meth:`place_table`.
sketch_error_ : float
    The share of the variance that the Bayes decoder's sketch of the covariance
    dropped. Zero means exact, or that least squares is used.
n_samples_seen_ : int
    The number of training tensors.
n_features_in_ : int
    The number of entries in one sample.
feature_names_in_ : ndarray of str
    The column names, if X had them.""",
    "model_attributes": """\
factors_ : tuple of ndarray of shape (N_r, K_r)
    The factors, not normalised. Those learned from a Dataset describe each
    variable over its own spread.
ranks_ : tuple of int
    Their numbers of columns.
condition_number_ : float
    That of the least-squares problem; ``inf`` if it has lost rank.
design_ : Design
    The design function's result, on the rows that it saw.""",
    "example": """\
>>> from sklearn.datasets import load_digits
>>> from sksampling import {class}
>>> X = load_digits().images
>>> sampler = {class}(ranks=3, budget=9, min_per_mode=4).fit(X)
>>> sampler.n_measurements_
20
>>> sampler.reconstruct(sampler.sample(X[:5])).shape
(5, 8, 8)""",
}


def docs_from(sections: dict[str, str]) -> Callable[[T], T]:
    """Return a decorator that fills in the docstrings of a class and its methods.

    Each line ``{name}`` becomes that section, and ``{class}`` the class's name.
    """

    def fill(text: str, name: str) -> str:
        """Replace the markers in one docstring of the class called `name`."""
        lines = []
        for line in text.splitlines():
            margin, _, marker = line.partition("{")
            section = None if margin.strip() else sections.get(marker.removesuffix("}"))
            lines.append(indent(section, margin) if section else line)
        return "\n".join(lines).replace("{class}", name)

    def decorate(cls: T) -> T:
        """Fill in the docstrings of the class and of the methods that it defines."""
        methods = [getattr(member, "__func__", member) for member in vars(cls).values()]
        for owner in cls, *filter(isfunction, methods):
            if owner.__doc__:
                owner.__doc__ = fill(owner.__doc__, cls.__name__)
        return cls

    return decorate


shared_docs = docs_from(_SECTIONS)
