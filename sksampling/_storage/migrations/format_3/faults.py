"""The fences and the fault detectors of format 3."""

from collections.abc import Callable

from ...packing import State, packed


def with_sampler_faults(fit: State) -> State:
    """Gather the `fences` and the `detector` of a sampler's fit in one record."""
    fit = dict(fit)
    fit["faults"] = _fault_record(fit.pop("fences"), None, fit.pop("detector"))
    return fit


def with_imputer_faults(fit: State) -> State:
    """Gather an imputer's `fences`, and its examples or detector, in one record."""
    fit = dict(fit)
    fences = fit.pop("fences")
    if isinstance(fit["faults"], dict):
        fit["faults"] = _fault_record(None, None, fit["faults"])
    else:
        fit["faults"] = _fault_record(fences, fit["faults"], None)
    return fit


def _fault_record(fences: object, excerpt: object, detector: object) -> State:
    return packed("fault_record", fences=fences, excerpt=excerpt, detector=detector)


STEPS: dict[str, Callable[[State], State]] = {}
