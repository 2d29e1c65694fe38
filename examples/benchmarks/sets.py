"""The sets of models, and what is known of each model at size 1."""

import csv
from pathlib import Path

from examples.benchmarks.applications import APPLICATIONS
from examples.benchmarks.further import FURTHER
from examples.benchmarks.models import MODELS
from examples.benchmarks.untuned import UNTUNED

SETS = {"untuned": UNTUNED, "applications": APPLICATIONS, "further": FURTHER, "tuned": MODELS}
EVERY_MODEL = UNTUNED | APPLICATIONS | FURTHER | MODELS

_ROWS = list(csv.DictReader(Path(__file__).with_name("known.csv").read_text().splitlines()))
OPTIMA = {row["model"]: float(row["optimum"]) for row in _ROWS}
# The peer that was quickest when all four were tried.
USUAL_WINNERS = {row["model"]: row["peer"] for row in _ROWS}
