"""The front ends' way in: a solve's communicator, from its first check to its last result."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NoReturn

if TYPE_CHECKING:
    from pmapd_model.distributed.world import World

# What MPICH, Intel MPI and Slurm, and Open MPI, put in the environment of the ranks they launch.
_LAUNCHED = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def abort_on_uncaught_errors() -> None:
    """Under an MPI launcher, make an error or a failing `sys.exit` on one rank end them all.

    A rank that fails while it builds its model never reaches `solve`. It would wait in
    MPI_Finalize for the others, which would wait for it in `solve`.
    """
    if not any(name in os.environ for name in _LAUNCHED):
        return
    report, leave = sys.excepthook, sys.exit

    def report_and_abort(kind: type[BaseException], error: BaseException, trace: Any) -> None:
        report(kind, error, trace)
        _abort(f"raised {kind.__name__}: {error}", 1)

    def leave_and_abort(status: Any = None, /) -> NoReturn:
        if not status:
            leave(status)
        raise _Exit(status)

    sys.excepthook, sys.exit = report_and_abort, leave_and_abort


class _Exit(SystemExit):
    """A failing `sys.exit`. No hook tells whether one was caught, but Python asks for its code."""

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        if name == "code" and sys._getframe().f_back is None:  # no Python code is left to ask
            _abort(f"called sys.exit({value!r})", value if isinstance(value, int) else 1)
        return value


def _abort(cause: str, status: int) -> None:
    """Have this process end the job when it exits."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        from mpi4py.run import set_abort_status

        sys.stderr.write(f"Ending all ranks, since rank {mpi.COMM_WORLD.rank} {cause}\n")
        set_abort_status(status)


def checked_comm(name: str, comm: Any) -> Any:
    """A communicator. Whoever has one has imported mpi4py, so nothing is imported to tell."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise TypeError(
            f"The option {name} must be an intracommunicator of mpi4py, such as MPI.COMM_WORLD, "
            f"not {comm!r}."
        )
    return comm


@contextmanager
def together(comm: Any) -> Iterator["World | None"]:
    """The ranks, or None if there is only one. An error inside is raised on all of them."""
    if comm is None or checked_comm("comm", comm).Get_size() == 1:
        yield None
        return
    from pmapd_model.distributed.world import World

    world = World(comm)
    try:
        yield world
    except BaseException as error:
        world.close(error)
        raise
    world.close(None)
