"""The largest model that the compiler takes on."""

from pmapd_model.runtime.memory import memory

# Sparse indices are 32 bits wide, which halves the traffic of every product.
MOST_ENTRIES = 2**31 - 1
# The compiler and the solver together keep about 25 vectors over the columns and the rows.
_BYTES_PER_UNKNOWN = 200
# A nonzero is held as a triplet, then by rows and by columns.
_BYTES_PER_NONZERO = 48
# The system is not asked about fewer bytes than these.
_ALWAYS_THERE = 1e7


def require_room(unknowns: int, nonzeros: int = 0) -> None:
    """Refuse a model with more variables and rows, or more nonzeros, than can be held."""
    needed = _BYTES_PER_UNKNOWN * unknowns + _BYTES_PER_NONZERO * nonzeros
    if needed < _ALWAYS_THERE:
        return
    size = f"{unknowns:,} variables and rows"
    size += f" and at least {nonzeros:,} sparse entries" if nonzeros else ""
    if max(unknowns, nonzeros) > MOST_ENTRIES:
        raise ValueError(f"The model is too large: it has {size}; the limit is {MOST_ENTRIES:,}.")
    if needed > (present := memory()):
        raise ValueError(
            f"The model is too large: its {size} need about {needed / 1e9:.1f} GB, and this "
            f"process may use {present / 1e9:.1f} GB. Give large matrices as operators, or split "
            "the model across MPI ranks."
        )
