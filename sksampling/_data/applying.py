"""The routes from users' input, through a function of plain rows, to its result."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._utils.extras import is_xarray
from .._utils.support import Support
from .._utils.typing import Array, Shape
from .._utils.warning import warn
from . import results
from .blocks import finite
from .containers import Source, last_samples
from .containers.tables import is_pandas
from .dtypes import output_dtype, to_double
from .reading import Reader
from .rows import map_rows, watched
from .times.reading import read_times, times_of
from .times.timeline import steps_and_restarts


class Applier(Reader):
    """Opens input, hands its plain rows to a function, and labels the result."""

    def sample(
        self, X: Any, support: Support, frame: str | None = None, in_order: bool = False
    ) -> Any:
        """Read the entries of the support. `frame` names a library for 2-D results.

        With `in_order`, the times are checked if the result cannot keep them.
        """
        source, tensors = self.open_tensors(X)
        values = tensors.gather(support.entries, "X").astype(source.dtype, copy=False)
        result = results.readings(self, values, source, support, frame)
        is_labelled = is_xarray(result) or is_pandas(result)
        if in_order and not is_labelled and self.restarts(X).size:
            warn(
                "Time starts again within X, which its readings do not show. Keep the "
                "index with set_output(transform='pandas'), or pass one run at a time."
            )
        return result

    def lead_in(
        self,
        past: Any,
        Y: Any,
        support: Support,
        usable: Array,
        count: int,
        ordered: bool = True,
    ) -> Array | None:
        """Return up to `count` plain readings from the end of `past`, just before Y.

        If `ordered`, the times are checked, and only Y's own run leads into it.
        """
        if type(Y) is np.ndarray and type(past) is np.ndarray:
            past = np.atleast_1d(past)[-count:] if past.size else None
        elif type(Y) is not np.ndarray or past is not None:
            labels, dim = self.labels.of_readings(support), self.sample_dim
            past = last_samples(past, max(count, 32), labels, dim)  # to show a step
            if ordered:
                earlier, later = times_of(past, labels, dim), times_of(Y, labels, dim)
                restarts = self.timeline.check(earlier, later)[0]
                if end := earlier and len(earlier.offsets):
                    count = min(count, end - restarts[restarts <= end].max(initial=0))
        if past is None or not count:
            return None
        if self._is_plain(past, support.entries.shape, support.reading_shape):
            return self._flat(past, "past")[-count:]
        return np.asarray(self.open_readings(past, support, usable, "past")[1])[-count:]

    def reconstruct(
        self,
        Y: Any,
        support: Support,
        usable: Array,
        decode: Any,
        *,
        return_std: bool = False,
        memory: int = 0,
        past: Array | None = None,
        frame: str | None = None,
        watch: Any = None,
    ) -> Any:
        """Decode readings, of which a row needs up to `memory` earlier ones.

        ``decode(readings, return_std, dtype, n_past)`` returns flat tensors and their
        error bars or None, but for the first `n_past` rows. `past` comes before Y.
        ``watch(readings, first_row)`` sees Y's own readings once.
        """
        if frame is None and self._is_plain(
            Y, support.entries.shape, support.reading_shape
        ):
            source = None
            rows = self._flat(Y, "Y")
            dtype = output_dtype(Y, is_complex=self.is_complex)
        else:
            source, rows = self.open_readings(Y, support, usable)
            dtype = source.dtype
        function = partial(_decode, decode, bool(return_std), dtype)
        widths = [self.labels.size] * (1 + bool(return_std))
        both = _map(source, function, watched(rows, watch), widths, dtype, memory, past)
        result = results.tensors(self, both[0], source, frame)
        if not return_std:
            return result
        return result, results.tensors(self, both[1].real, source, frame, "std")

    def transform(
        self,
        X: Any,
        support: Support,
        decode: Any,
        *,
        memory: int = 0,
        frame: str | None = None,
        watch: Any = None,
    ) -> Any:
        """Read the entries of the support and decode them, into the form of X."""
        size = self.labels.size
        is_plain = self._is_plain(X, self.shape, (size,)) and X.flags.c_contiguous
        if is_plain and frame is None and self.container != "table":
            values = X.reshape(len(X), size).take(support.entries, axis=1)
            values = watched(self._flat(values, "X"), watch)
            dtype = output_dtype(X, is_complex=self.is_complex)
            return decode(values, dtype=dtype)[0].reshape(X.shape)
        source, tensors = self.open_tensors(X)
        results.check_fits_table(source, frame)
        function = partial(_decode, decode, False, source.dtype)
        rows = watched(tensors.gather(support.entries, "X"), watch)
        (flat,) = _map(source, function, rows, [size], source.dtype, memory)
        return results.like_input(self, flat, source, frame)

    def flag_readings(
        self,
        Y: Any,
        support: Support,
        usable: Array,
        function: Any,
        *,
        memory: int = 0,
        past: Array | None = None,
    ) -> Any:
        """Return the booleans ``function(readings, n_past)`` in the form of Y."""
        source, rows = self.open_readings(Y, support, usable)
        flag, widths = lambda *a: [function(*a)], [len(usable)]
        (flags,) = _map(source, flag, rows, widths, bool, memory, past)
        return results.in_input_order(flags, source, "flags")

    def draw_from_readings(
        self,
        Y: Any,
        support: Support,
        usable: Array,
        function: Any,
        *,
        memory: int = 0,
        past: Array | None = None,
        watch: Any = None,
    ) -> Any:
        """Label ``function(readings, n_past, dtype)``, of shape (n_draws, n, size)."""
        source, rows = self.open_readings(Y, support, usable)
        rows = watched(np.asarray(rows), watch)
        draw = partial(function, dtype=source.dtype)
        (draws,) = _map(source, lambda *a: [draw(*a)], rows, [], None, memory, past)
        if not source.is_xarray:
            return draws.reshape(*draws.shape[:2], *self.shape)
        labelled = [results.tensors(self, draw, source) for draw in draws]
        return results.stacked(labelled, self.labels.variable_names)

    def fill(
        self,
        X: Any,
        function: Any,
        *,
        return_std: bool = False,
        memory: int = 0,
        in_order: bool = False,
        frame: str | None = None,
        watch: Any = None,
        times: Array | None = None,
    ) -> Any:
        """Return ``function(rows, n_past, dtype) -> (filled, std)`` in the form of X.

        A row needs `memory` earlier ones or, if they are `in_order`, its whole run. The
        first `n_past` rows only lead in. If the caller has checked the `times` of the
        samples, of shape (n,), the function gets those of its rows as a keyword.
        """
        source, rows, span = self._whole_rows(X, memory, in_order, watch, times)
        results.check_fits_table(source, frame)
        kinds, dtype = ["values", "std"] if return_std else ["values"], source.dtype
        widths = [self.labels.size] * len(kinds)
        both = _map(
            source,
            lambda *a, **k: function(*a, dtype, **k)[: len(kinds)],
            rows,
            widths,
            float,
            span,
            times=times,
        )
        both = [
            results.like_input(self, v, source, frame, k) for v, k in zip(both, kinds)
        ]
        return tuple(both) if return_std else both[0]

    def flag_samples(
        self,
        X: Any,
        function: Any,
        *,
        memory: int = 0,
        in_order: bool = False,
        times: Array | None = None,
    ) -> Any:
        """Return the booleans ``function(rows, n_past)`` in the form of X."""
        source, rows, span = self._whole_rows(X, memory, in_order, times=times)
        widths = [self.labels.size]
        (flags,) = _map(
            source,
            lambda *a, **k: [function(*a, **k)],
            rows,
            widths,
            bool,
            span,
            times=times,
        )
        return results.in_input_order(flags, source, "flags")

    def draw_from_samples(
        self,
        X: Any,
        function: Any,
        *,
        memory: int = 0,
        in_order: bool = False,
        watch: Any = None,
        times: Array | None = None,
    ) -> Any:
        """Label ``function(rows, n_past, dtype)``, of (n_draws, n, size), like X."""
        source, rows, span = self._whole_rows(X, memory, in_order, times=times)
        rows, dtype = watched(np.asarray(rows), watch), source.dtype
        (draws,) = _map(
            source,
            lambda *a, **k: [function(*a, dtype, **k)],
            rows,
            [],
            None,
            span,
            times=times,
        )
        if source.lacking.size:
            labelled = [results.like_input(self, draw, source, None) for draw in draws]
            return results.stacked(labelled, self.labels.variable_names)
        labelled = [results.in_input_order(draw, source) for draw in draws]
        return results.stacked(labelled, source.labels.variable_names)

    def _whole_rows(
        self,
        X: Any,
        memory: int,
        in_order: bool,
        watch: Any = None,
        times: Array | None = None,
    ) -> tuple[Source, Any, int | None]:
        """Return the source, its flat rows and their memory: None if in order."""
        source, tensors = self.open_whole(X, may_lack=True)
        if in_order and times is None:
            self.restarts(X)
        return source, watched(tensors.rows("X"), watch), None if in_order else memory

    def _flat(self, Y: Array, name: str) -> Array:
        """Return a flat copy of a plain array, in the dtype that the fit works in."""
        return finite(to_double(Y, self.is_complex).reshape(len(Y), -1), name)

    def _is_plain(self, X: Any, *shapes: Shape) -> bool:
        """Tell whether input needs no more checks, so that live use stays quick."""
        kinds = "biufc" if self.is_complex else "biuf"
        is_array = type(X) is np.ndarray and X.dtype.kind in kinds
        return is_array and X.shape[1:] in shapes and len(X) > 0


def _map(
    source: Source | None,
    function: Any,
    rows: Any,
    widths: list[int],
    dtype: Any,
    memory: int | None,
    past: Array | None = None,
    times: Array | None = None,
) -> Sequence[Any]:
    """Apply a function to each run of the source, whose times have been checked."""
    restarts: Any = ()
    if source and memory != 0:
        labelled = read_times(source.origin, source.sample_dim)
        if labelled and labelled.clock:
            restarts = steps_and_restarts([labelled])[1]
    if times is not None:
        # As a last column, the times are cut into runs together with their rows.
        rows = np.concatenate([rows, times[:, np.newaxis]], axis=1)
        function = partial(_with_times, function)
    return map_rows(
        function, rows, widths, dtype, memory=memory, past=past, restarts=restarts
    )


def _with_times(function: Any, rows: Array, n_past: int) -> Any:
    """Call a function of rows, with their last column as its keyword `times`."""
    return function(np.ascontiguousarray(rows[:, :-1]), n_past, times=rows[:, -1])


def _decode(decode: Any, with_std: bool, dtype: Any, rows: Array, n_past: int) -> Any:
    return decode(rows, return_std=with_std, dtype=dtype, n_past=n_past)[: 1 + with_std]
