"""What the CF attributes say about a variable, and which of them hold for a result.

Reference: "NetCDF Climate and Forecast (CF) Metadata Conventions".
"""

import re
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

from ..._utils.extras import is_dataset
from .decoding import CODING
from .station_files import RAGGED_ATTRS

_ANGLE = r"(deg|degrees?|°|rad|radians?)[ _]?(t|true|.*from.*north.*)?"
_DIRECTION = r"(^|_)(direction|azimuth)(_|$)"
# What is measured in degrees without going round the circle.
_NO_DIRECTION = r"temperature|zenith|elevation|spread|slope|latitude|pitch|roll"
_FLAGS = ("flag_values", "flag_masks", "flag_meanings")
# Summaries of the values, such as "actual_range" or GDAL's "STATISTICS_MEAN".
_SUMMARY = r"(.*_|v)?(min|max|minimum|maximum|range)|statistics_.*"
# A grid mapping that was in the encoding travels among the attributes under this name.
_ENCODED_MAPPING = "__encoded_grid_mapping__"
_STALE = (*CODING, *_FLAGS, "ancillary_variables", _ENCODED_MAPPING)


def is_flag(attrs: dict) -> bool:
    """Tell whether a variable holds status codes."""
    name = str(attrs.get("standard_name"))
    return bool(attrs.keys() & _FLAGS) or name.endswith(("status_flag", "quality_flag"))


def is_direction(attrs: dict) -> bool:
    """Tell whether a variable is an angle that goes round the circle."""
    name = str(attrs.get("standard_name")).lower()
    units = str(attrs.get("units")).lower()
    if re.search(_DIRECTION, name):
        return True
    return bool(re.fullmatch(_ANGLE, units)) and not re.search(_NO_DIRECTION, name)


def descriptions(X: Any) -> set[Hashable]:
    """Name a Dataset's bounds, grid mappings, row counts and undecoded coordinates."""
    keys = ("bounds", "climatology", "grid_mapping", "coordinates")
    names: set[Hashable] = {name for key in keys for name in _named_by(X, key)}
    for name, variable in X.variables.items():
        if str(name).endswith(("_bnds", "_bounds")) and variable.shape[-1:] == (2,):
            names.add(name)
        if any(key in variable.attrs for key in RAGGED_ATTRS):
            names.add(name)
    return names


def grid_mappings(X: Any) -> set[Hashable]:
    """Name the variables of a Dataset that hold a CRS. A DataArray has none."""
    return set(_named_by(X, "grid_mapping")) if is_dataset(X) else set()


def ancillaries(X: Any) -> set[Hashable]:
    """Name a Dataset's variables that tell of another's values, such as its errors."""
    keys = ("ancillary_variables", "cell_measures")
    return {name for key in keys for name in _named_by(X, key)}


def attrs_to_carry(variable: Any) -> dict:
    """Return a variable's attributes, with any grid mapping that its encoding holds.

    It is there after ``decode_coords="all"``, and rioxarray puts it there too.
    """
    if "grid_mapping" not in variable.encoding:
        return variable.attrs
    return {**variable.attrs, _ENCODED_MAPPING: variable.encoding["grid_mapping"]}


def grid_mapping(variables: Iterable[dict]) -> dict:
    """Return the attribute of the grid mapping, if those of all variables agree."""
    keys = ("grid_mapping", _ENCODED_MAPPING)
    found = [{key: attrs[key] for key in keys if key in attrs} for attrs in variables]
    return found[0] if found and all(other == found[0] for other in found) else {}


def result_attrs(what: str, attrs: dict) -> dict:
    """Keep the attributes that are true of a variable's "values", "std" or "flags"."""
    if what == "values":
        return {
            key: value
            for key, value in attrs.items()
            if key not in _STALE and not re.fullmatch(_SUMMARY, str(key).lower())
        }
    forms = {"grid_mapping": "{}", "coordinates": "{}"}
    if what == "std":
        forms["units"] = "{}"
        forms["standard_name"] = "{} standard_error"
        forms["long_name"] = "standard error of {}"
    return {key: form.format(attrs[key]) for key, form in forms.items() if key in attrs}


def result_encoding(attrs: dict) -> dict:
    """Return a result's encoding: only the grid mapping, if it came from there."""
    if _ENCODED_MAPPING not in attrs:
        return {}
    return {"grid_mapping": attrs[_ENCODED_MAPPING]}


def _named_by(X: Any, key: str) -> Iterator[str]:
    """Yield the other variables that a Dataset's variables name under `key`."""
    for owner, variable in X.variables.items():
        for place in variable.attrs, variable.encoding:
            listed = place.get(key, "")
            text = " ".join(listed) if isinstance(listed, list) else str(listed)
            # In "crs: x y" the word before the colon is a variable, but in "area: a"
            # it is not.
            names = text.replace(":", " ") if key == "grid_mapping" else text
            # Some files put commas where CF has blanks.
            names = names.replace(",", " ")
            yield from (name for name in names.split() if name != owner)
