"""From measurements to whole tensors, with error bars."""
