"""The memory that gathering moments takes."""

from .._utils.limits import check_size
from .._utils.typing import Shape
from .moments import Plan

BLOCK_ENTRIES = 2**22


def check_memory(shape: Shape, plan: Plan, has_gaps: bool = False) -> None:
    check_size(
        (32, *shape[1:]),
        "The moments of tensors this large",
        "Cut the tensors into patches, or coarsen them.",
    )
