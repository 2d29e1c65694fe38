"""Draw the pictures of the examples and of the tutorial again, and shrink them for the manual.

Name some scripts or pages to draw only theirs.
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

import matplotlib
from PIL import Image

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
_WIDTH, _COLOURS = 720, 64


def code_of(source: Path) -> str:
    text = source.read_text(encoding="utf-8")
    return text if source.suffix == ".py" else "".join(re.findall(r"(?s)```python\n(.*?)```", text))


def draw(source: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(compile(code_of(source), source, "exec"), {"__name__": "__main__"})
        for path in Path().glob("*.png"):
            picture = Image.open(path).convert("RGB")
            picture.thumbnail((_WIDTH, _WIDTH), Image.Resampling.LANCZOS)
            small = picture.quantize(_COLOURS, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
            small.save(HERE / path.name, optimize=True)


if __name__ == "__main__":
    matplotlib.use("agg")
    every = [ROOT / "docs/tutorial.md", *sorted(ROOT.glob("examples/*.py"))]
    for source in [Path(name).resolve() for name in sys.argv[1:]] or every:
        if "savefig" in code_of(source):
            draw(source)
