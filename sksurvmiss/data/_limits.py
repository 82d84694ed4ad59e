"""The sizes beyond which a request is refused, before anything is allocated."""

from math import prod

MAX_CAUSES = 50
MAX_LEVELS = 500
MAX_COLUMNS = 2_000
MAX_CAUSE_MODEL = 20_000  # its information matrix has the square of this
MAX_MODEL_CELLS = 1_000_000_000
MAX_CURVE_CELLS = 250_000_000
MAX_TABLE_ROWS = 10_000_000

FEWER_CAUSES = "Group the causes, or use fewer columns."


def check_size(what: str, shape: dict[str, int], most: int, remedy: str) -> None:
    """Refuse an array whose axes, given by name, would make more than `most` values."""
    if prod(shape.values()) > most:
        axes = " x ".join(f"{size:,} {name}" for name, size in shape.items())
        raise ValueError(f"{what} would take {axes}, and the limit is {most:,} in all. {remedy}")


def check_model_size(n_rows: int, shape: dict[str, int], remedy: str) -> None:
    """Refuse too many columns, and too many for these rows."""
    check_size("The model", shape, MAX_COLUMNS, remedy)
    check_size("The model", {"rows": n_rows, **shape}, MAX_MODEL_CELLS, remedy)


def check_curve_size(n_rows: int, n_curves: int, n_times: int, most: int) -> None:
    """Refuse too many values of `n_curves` curves for each row."""
    shape = {"rows": n_rows, **({"curves": n_curves} if n_curves > 1 else {}), "times": n_times}
    check_size("The curves", shape, most, "Ask for fewer `times`, or for fewer rows at once.")
