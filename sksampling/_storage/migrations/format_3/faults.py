"""The fences and the fault detectors of format 3."""

from collections.abc import Callable

from ...packing import State, packed


def with_sampler_faults(fit: State) -> State:
    """Gather the `fences` and the `detector` of a sampler's fit in one record."""
    fit = dict(fit)
    fit["faults"] = fault_record(fit.pop("fences"), None, fit.pop("detector"))
    return fit


def with_imputer_faults(fit: State) -> State:
    """Gather an imputer's `fences`, and its examples or detector, in one record."""
    fit = dict(fit)
    fences = fit.pop("fences")
    if isinstance(fit["faults"], dict):
        fit["faults"] = fault_record(None, None, fit["faults"])
    else:
        fit["faults"] = fault_record(fences, fit["faults"], None)
    return fit


def fault_record(fences: object, excerpt: object, detector: object) -> State:
    """Return a record that learns the detector of format 3, if it has none."""
    return packed(
        "fault_record",
        valid_range=None,
        fences=fences,
        extremes=None,
        excerpt=excerpt,
        run_test=None,
        spike_test=None,
        training="trusted",
        looks_ahead=False,
        detector=detector,
    )


def _fences(fences: State) -> State:
    return {**fences, "valid_range": None}


def _detector(detector: State) -> State:
    """Leave out the tests that format 3 lacked, and never withdraw a flag."""
    return {
        **detector,
        "run_test": None,
        "spike_test": None,
        "looks_ahead": False,
        "most_flagged": 1.0,
        "least_rows": 8,
    }


STEPS: dict[str, Callable[[State], State]] = {
    "fences": _fences,
    "fault_detector": _detector,
}
