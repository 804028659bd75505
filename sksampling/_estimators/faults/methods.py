"""The public methods that tell which values are faults, and why."""

from typing import Any

from ..._data.fault_table import fault_table
from ..._inference.faults import REASONS


class SamplerFaultsMixin:
    """Judges a sampler's readings."""

    _solved_fit: Any

    def flag_faults(self, Y: Any, *, past: Any = None) -> Any:
        """Tell which readings ``on_fault="drop"`` leaves out, whatever `on_fault` is.

        A reading is a fault if it is outside `valid_range` or far outside the training
        range, if it has stood still for too long, if it is a spike, or if the other
        sensors contradict it. A row's flags do not depend on later rows. See
        :doc:`/faults`.

        Parameters
        ----------
        Y : array-like of shape (n_samples, l_1, ..., l_R) or (n_samples, n_points)
            The measurements, as for :meth:`reconstruct`.
        past : array-like like Y, default=None
            The measurements that came just before Y, in time order.

        Returns
        -------
        array of bool, in the form of Y
            True for a fault. A missing reading is not one.
        """
        fit = self._solved_fit
        _refuse_complex(fit, "flag_faults")
        detector = fit.fault_check.detector
        return fit.layout.flag_readings(
            Y,
            fit.solution.support,
            fit.solution.decoder.usable,
            detector.flag,
            memory=detector.memory,
            past=_lead_in(fit, past, Y),
        )

    def fault_table(self, Y: Any, *, past: Any = None) -> Any:
        """List what :meth:`flag_faults` flags: where, from when to when, and why.

        Parameters
        ----------
        Y : array-like of shape (n_samples, l_1, ..., l_R) or (n_samples, n_points)
            The measurements, as for :meth:`reconstruct`.
        past : array-like like Y, default=None
            The measurements that came just before Y, in time order.

        Returns
        -------
        pandas.DataFrame
            A row for each run of faults, in order of time: its `place`, the labels
            `start` and `end` of its first and last sample, the `count` of its
            readings, the first one's `value`, and the `reason`, which is "range",
            "frozen", "spike" or "neighbours".
        """
        fit = self._solved_fit
        _refuse_complex(fit, "fault_table")
        support = fit.solution.support
        source, rows = fit.layout.open_readings(Y, support, fit.solution.decoder.usable)
        judge = fit.fault_check.detector.reasons
        lead = _lead_in(fit, past, Y)
        return fault_table(
            fit.layout, source, rows, support.entries, judge, REASONS, lead
        )


class ImputerFaultsMixin:
    """Judges an imputer's samples."""

    _fitted: Any

    def flag_faults(self, X: Any) -> Any:
        """Tell which values ``on_fault="drop"`` treats as gaps, whatever `on_fault` is.

        A value is a fault if it is outside `valid_range` or far outside the training
        range, if it has stood still for too long, if it is a spike, or if the other
        entries contradict it. See :doc:`/faults`.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Tensors, which may have gaps.

        Returns
        -------
        array of bool, in the form of X
            True at the faults. A sample's flags depend on later samples only where
            its fills do: with `history`, unless `causal` is set.
        """
        fit = self._fitted
        detector = fit.fault_check.detector
        return fit.layout.flag_samples(
            X, detector.flag, memory=detector.memory, in_order=fit.in_order
        )

    def fault_table(self, Y: Any, *, past: Any = None) -> Any:
        """List what :meth:`flag_faults` flags: where, from when to when, and why.

        Parameters
        ----------
        Y : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Tensors, which may have gaps.
        past : array-like like Y, default=None
            The samples that came just before Y, in time order. They inform the flags,
            and are not listed.

        Returns
        -------
        pandas.DataFrame
            A row for each run of faults, in order of time: its `place`, the labels
            `start` and `end` of its first and last sample, the `count` of its
            readings, the first one's `value`, and the `reason`, which is "range",
            "frozen", "spike" or "neighbours".
        """
        fit = self._fitted
        layout = fit.layout
        source, tensors = layout.open_whole(Y, may_lack=True)
        if fit.in_order:
            layout.restarts(Y)  # checks the times
        lead = None
        if past is not None and len(past):
            lead = layout.open_tensors(past, "past", may_lack=True)[1].rows("past")
        judge = fit.fault_check.detector.reasons
        return fault_table(
            layout, source, tensors.rows("Y"), None, judge, REASONS, lead
        )


def _refuse_complex(fit: Any, method: str) -> None:
    """Raise an error if a sampler's fit is of complex data."""
    if fit.layout.is_complex:
        raise ValueError(
            f"{method} does not work with complex data. Use a sampler that is fitted "
            "on the real array np.stack([X.real, X.imag], axis=-1)."
        )


def _lead_in(fit: Any, past: Any, Y: Any) -> Any:
    """Return the plain readings from the end of `past` that a sampler's flags need."""
    decoder = fit.solution.decoder
    return fit.layout.lead_in(
        past,
        Y,
        fit.solution.support,
        decoder.usable,
        fit.fault_check.detector.memory,
        ordered=decoder.memory > 0,
    )
