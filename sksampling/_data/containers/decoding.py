"""Which numbers of a netCDF variable are missing, by the CF conventions.

A packed variable stores integers k, which stand for

    value = k * scale_factor + add_offset.

xarray unpacks them and applies the fill values. Unlike the netCDF4 library, it knows
neither valid ranges nor the default fill of records that were never written, so those
are applied here. Both are given as stored numbers.

When xarray joins files, it keeps the packing of the first alone. A stored limit is
therefore applied only to the values that this packing could have produced.

Reference: "NetCDF Climate and Forecast (CF) Metadata Conventions", on missing data and
on packed data.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._utils.extras import require
from ..._utils.typing import Array
from ..._utils.warning import warn
from ..labels.coordinate import RANGES

_FILL = ("_FillValue", "missing_value")
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
#: The attributes that say how a variable is stored.
CODING = (*_FILL, *_PACKING, "valid_range", "valid_min", "valid_max")
#: In an encoding, it marks a variable that came from another library than xarray.
FOREIGN = "is_foreign"
# netCDF's default fills. Its user guide gives bytes none, since they use all values.
_UNWRITTEN = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}


@dataclass(frozen=True)
class Packing:
    """How a variable is stored.

    Attributes
    ----------
    dtype : that of the stored numbers
    is_unsigned : whether they are unsigned integers in a signed dtype
    """

    dtype: np.dtype
    scale: Any = 1
    offset: Any = 0
    is_unsigned: bool = False

    @property
    def is_packed(self) -> bool:
        """Whether the stored numbers are integers that differ from their values."""
        return self.dtype.kind != "f" and bool(self.scale != 1 or self.offset != 0)

    @property
    def margin(self) -> float:
        """More than unpacking rounds by, and far less than a step of the integers."""
        return 0 if self.dtype.kind == "f" else abs(self.scale) / 8

    def unpack(self, number: Any) -> Any:
        """Return the value that a stored limit or fill stands for."""
        if self.dtype.kind == "f":
            number = self.dtype.type(number)
        elif number.dtype.kind == "f" and np.isfinite(number):
            return number  # A float among packed integers is in the unpacked units.
        elif self.is_unsigned and -np.inf < number < 0:
            number = int(number) + 256**self.dtype.itemsize
        return np.float64(number) * self.scale + self.offset

    def could_give(self, values: Array) -> Array:
        """Mark the values that some stored integer unpacks to, up to rounding."""
        dtypes = [np.asarray(x).dtype for x in (values, self.scale, self.offset)]
        epsilon = max(np.finfo(dtype).eps for dtype in dtypes if dtype.kind == "f")
        exact = values.astype(np.float64)
        stored = np.rint((exact - self.offset) / self.scale)
        with np.errstate(invalid="ignore"):  # for infinite values
            error = abs(stored * self.scale + self.offset - exact)
        is_on_grid = error <= epsilon * (abs(exact) + abs(stored * self.scale))

        kind = "u" if self.is_unsigned else self.dtype.kind
        integers = np.iinfo(f"{kind}{self.dtype.itemsize}")
        return is_on_grid & (integers.min <= stored) & (stored <= integers.max)


@dataclass(eq=False)
class Mask:
    """Puts NaN in place of the missing values of an unpacked block.

    Attributes
    ----------
    low, high : the valid range, in unpacked units
    fills : the unpacked values that mark a gap
    has_packed_range : whether the range was given as packed integers
    name : the variable's name in warnings; None for no warnings
    """

    packing: Packing
    low: float = -np.inf
    high: float = np.inf
    fills: Any = ()
    has_packed_range: bool = False
    name: str | None = None
    _warned: set[str] = field(default_factory=set, init=False)

    def __call__(self, block: Array) -> Array:
        """Return a copy of a block of any shape, with NaN where it is missing."""
        is_fill = self._is_fill(block)
        margin = self.packing.margin
        is_outside = (block < self.low - margin) | (block > self.high + margin)
        is_outside &= ~is_fill
        if self.has_packed_range and is_outside.any():
            could_be_stored = self.packing.could_give(block[is_outside])
            is_outside[is_outside] = could_be_stored
            if not could_be_stored.all():
                self._warn(
                    "that its packing cannot have given, as when files that are packed "
                    "differently are joined. They are used"
                )
        if is_outside.any():
            self._warn("that xarray had kept. They are treated as missing")
        return np.where(is_fill | is_outside, np.nan, block)

    def _is_fill(self, block: Array) -> Array:
        """Mark the values that equal a fill, in single or double precision."""
        is_fill = np.zeros(block.shape, dtype=bool)
        rtol = 2e-7 if block.dtype.kind == "f" else 0
        for fill in self.fills:
            is_fill |= np.isclose(block, fill, rtol=rtol, atol=self.packing.margin)
        if self.packing.is_packed and is_fill.any():
            is_fill[is_fill] = self.packing.could_give(block[is_fill])
        return is_fill

    def _warn(self, finding: str) -> None:
        """Warn of values outside the range, once for all blocks."""
        if self.name is None or finding in self._warned:
            return
        self._warned.add(finding)
        warn(
            f"{self.name} has values outside its valid range ({self.low:g} to "
            f"{self.high:g}) {finding}. After concat or open_mfdataset the range is "
            "that of the first file. If it does not hold for all values, mask each "
            "file with `where` first, and drop valid_range, valid_min and valid_max "
            "from the attributes."
        )


def decoded(variable: Any, name: str) -> tuple[Any, Mask | None]:
    """Return an xarray Variable lazily unpacked, and what masks the rest of its gaps.

    The attributes that have been applied are no longer on the variable.
    """
    if not isinstance(variable.dtype, np.dtype) or variable.dtype.kind not in "iuf":
        return variable, None
    attrs = dict(variable.attrs)
    encoding = variable.encoding
    # Arithmetic keeps attributes that no longer hold, but it drops the encoding.
    is_from_file = "source" in encoding or "dtype" in encoding
    may_be_packed = is_from_file or variable.dtype.kind != "f"
    keys = _FILL + _PACKING if may_be_packed else _FILL
    unapplied = {key: attrs.pop(key) for key in keys if key in attrs}
    coding = {"dtype": variable.dtype, **encoding, **unapplied}

    # xarray overlooks a missing value of another precision, and warns of a second one.
    missing_values = _numbers(unapplied.pop("missing_value", None))
    if unapplied:
        variable = _decoded_by_xarray(variable, unapplied)

    mask = None
    if is_from_file or unapplied.keys() & _PACKING:
        mask = _mask_of_file(valid_range(attrs), coding, name)
        attrs = {key: value for key, value in attrs.items() if key not in RANGES}
    elif missing_values.size:
        mask = Mask(Packing(np.dtype(float)), fills=missing_values)
    variable = variable.copy(deep=False)
    variable.attrs = attrs
    variable.encoding = encoding
    return variable, mask


def valid_range(attrs: dict) -> tuple[Any, Any]:
    """Return the least and the greatest valid number, which may be infinite."""
    ends: Any = np.ravel(attrs.get("valid_range", ()))
    if len(ends) != 2:
        ends = attrs.get("valid_min"), attrs.get("valid_max")
    low = next(iter(_numbers(ends[0])), np.float64(-np.inf))
    high = next(iter(_numbers(ends[1])), np.float64(np.inf))
    return low, high


def _decoded_by_xarray(variable: Any, coding: dict) -> Any:
    """Apply fill values and packing, without reading the variable."""
    xarray = require("xarray", "xarray")
    coded = variable.copy(deep=False)
    # A fill value of NaN, which differs from itself, needs no decoding.
    coded.attrs = {key: item for key, item in coding.items() if np.any(item == item)}
    coded.encoding = {}
    return xarray.decode_cf(xarray.Dataset({"__v__": coded})).variables["__v__"]


def _mask_of_file(limits: tuple[Any, Any], coding: dict, name: str) -> Mask | None:
    """Unpack the stored limits and fills, to compare them with unpacked values."""
    packing = Packing(
        dtype=np.dtype(coding["dtype"]),
        scale=coding.get("scale_factor", 1),
        offset=coding.get("add_offset", 0),
        is_unsigned=str(coding.get("_Unsigned")).lower() == "true",
    )
    # A negative scale factor turns the range round.
    low, high = sorted(map(packing.unpack, limits))

    fills = list(_numbers(coding.get("missing_value")))
    if packing.dtype.kind != "f":  # A whole number is a stored one, whatever its type.
        fills += [np.int64(x) for x in fills if abs(x) < 2**63 and x == int(x)]
    is_zarr = "chunks" in coding
    if not (is_zarr or packing.is_unsigned) and coding.get("_FillValue") is None:
        fills += list(_numbers(_UNWRITTEN.get(packing.dtype.str[1:])))
    if not fills and np.isinf([low, high]).all():
        return None

    has_integer_limit = any(limit.dtype.kind != "f" for limit in limits)
    return Mask(
        packing,
        low,
        high,
        fills=[packing.unpack(fill) for fill in fills],
        has_packed_range=packing.is_packed and has_integer_limit,
        name=None if coding.get(FOREIGN) else name,
    )


def _numbers(value: Any) -> Array:
    """Return an attribute as a vector of numbers, which is empty for anything else."""
    values = np.ravel(value)
    return values if values.dtype.kind in "iuf" else np.empty(0)
