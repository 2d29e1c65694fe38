"""What the options ask of the compiler: the distance and the mu of each block."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pmapd_model.distances.base import Distance
from pmapd_model.distances.domains import Box, Domain
from pmapd_model.distances.registry import default_distance, resolve
from pmapd_model.model.expression import Variable
from pmapd_model.runtime.arrays import Indices, Mask
from pmapd_model.solver.settings import Settings

_DEFAULT_MU = 1.0


class Choices:
    """By variable, its named distance or None, and its mu. `shared` is named for all blocks."""

    def __init__(self, variables: list[Variable], settings: Settings) -> None:
        self._variables = variables
        self.as_written = settings.variant == "paper"
        """Whether the equalities must reach the solver as the user wrote them."""
        self._served: set[int] = set()
        option, mu = settings.distance, settings.mu
        self.named: list[Distance | None] = [variable.distance for variable in variables]
        self.shared: Distance | None = None
        if isinstance(option, Mapping):
            for number, choice in self._numbered(option, "distance"):
                self.named[number] = None if _is_auto(choice) else resolve(choice)
        elif not _is_auto(option):
            self.shared = resolve(option)
        self.slack_mu = _DEFAULT_MU if isinstance(mu, Mapping) else float(mu)
        self.mus = [self.slack_mu] * len(variables)
        if isinstance(mu, Mapping):
            for number, value in self._numbered(mu, "mu"):
                self.mus[number] = float(value)
        self.any_named = any(distance is not None for distance in self.named)
        self.uniform = not (self.any_named or isinstance(mu, Mapping))
        """Whether no choice depends on which variables a block holds."""

    def classes(self) -> Indices:
        """By variable, a number that is the same for those with the same choices."""
        numbers: dict[tuple[int, float], int] = {}
        keys = zip(map(id, self.named), self.mus, strict=True)
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)

    def has_interior(self) -> Mask:
        """By variable: its named distance needs a domain with a boundary."""
        return np.array([named is not None and named.interior for named in self.named], dtype=bool)

    def one_sided(self) -> Mask:
        """By variable: its named distance could not be used if an entry had two bounds."""
        named = {id(distance): distance for distance in self.named if distance is not None}
        unfit = {key for key, distance in named.items() if not distance.fits(Box(0.0, 1.0))}
        return np.array([id(distance) in unfit for distance in self.named], dtype=bool)

    def for_slack(self, domain: Domain, function: str | None, numbers: Indices) -> Distance:
        """The distance of a slack that copies the variables with these numbers into `domain`."""
        fitting = [n for n in numbers.tolist() if (d := self.named[n]) and d.fits(domain)]
        self._served.update(fitting)
        return self.distance(domain, function, np.array(fitting, dtype=np.intp))

    def distance(self, domain: Domain, function: str | None, numbers: Indices) -> Distance:
        """The distance of a block that holds entries of the variables with these numbers."""
        chosen = None
        for number in numbers.tolist():
            named = self.named[number]
            if named is not None and named is not chosen:
                if not named.fits(domain):
                    if number in self._served:
                        continue
                    raise ValueError(
                        f"The distance {named.name!r} does not fit "
                        f"{self._variables[number].name}, whose domain is {domain}. "
                        f"{default_distance(domain, function).name!r} does."
                    )
                chosen = named
        if self.shared is not None and self.shared.fits(domain):
            return self.shared
        return chosen or default_distance(domain, function)

    def _numbered(self, mapping: Mapping[Any, Any], option: str) -> list[tuple[int, Any]]:
        numbers = {id(variable): number for number, variable in enumerate(self._variables)}
        for key in mapping:
            if id(key) not in numbers:
                raise ValueError(f"The option {option} names {key}, not a variable of the problem.")
        return [(numbers[id(key)], value) for key, value in mapping.items()]


def _is_auto(choice: Any) -> bool:
    return isinstance(choice, str) and choice == "auto"
