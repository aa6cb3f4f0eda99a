"""Remakes the manual's pictures: `make pictures`, or `python docs/pictures.py dam tank` for some.

Each example runs in its own folder under results/.manual/, so only what has changed is solved
again. Its picture is cut from its report, and is therefore what a reader who runs it will see.
"""

import argparse
import base64
import io
import re
import runpy
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

from PIL import Image, ImageOps

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
COLOURS, GAP = 256, 24


class Part(NamedTuple):
    """An image of the report, by the start of its alt text and its place among those that match.

    `box` is the part to keep, in pixels: left, top, right, bottom.
    """

    alt: str
    box: tuple[int, int, int, int] | None = None
    index: int = 0


def sheet(left: int, top: int, right: int, bottom: int, index: int = 0) -> Part:
    return Part("The solution", (left, top, right, bottom), index)


# For each file in config/examples, the parts of its picture from left to right.
EXAMPLES = {
    "cooling_plate": [sheet(0, 0, 1200, 272)],
    "cracks": [sheet(0, 0, 400, 330)],
    "dam": [sheet(0, 0, 1200, 330)],
    "darcy": [sheet(0, 236, 600, 473), sheet(0, 0, 600, 236)],
    "imported": [sheet(0, 0, 800, 330)],
    "l_shape": [Part("Convergence against the cell size", (0, 0, 1100, 448))],
    "liner": [sheet(0, 0, 600, 200), Part("head (m) against distance")],
    "pile_depth": [Part("outward discharge")],
    "plate": [sheet(0, 0, 1200, 310)],
    "pumping_test": [Part("change in head (m) against t")],
    "river_plume": [sheet(0, 0, 600, 348, index=1), Part("concentration (g/m³) in the wells")],
    "sheet_pile": [sheet(0, 352, 1200, 590)],
    "tank": [sheet(0, 0, 800, 540)],
    "thermal_bridge": [sheet(0, 377, 1200, 676)],
    "unconfined": [Part("head (m) against distance")],
    "well_field": [sheet(0, 0, 1200, 348)],
}
# Pictures that the Python example of a page saves itself.
PAGES = {"cook": "forms.md"}


def run_example(name: str, folder: Path, cores: str) -> None:
    for inputs in ("config/examples", "meshes/input"):
        shutil.copytree(ROOT / inputs, folder / inputs, dirs_exist_ok=True)
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(ROOT / "Snakefile")]
    command += ["--cores", cores, "--configfile", f"config/examples/{name}.yaml"]
    subprocess.run(command, cwd=folder, check=True)


def run_page(page: str, folder: Path) -> None:
    blocks = re.findall(r"(?s)```python\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"))
    with chdir(folder):
        Path("example.py").write_text("\n".join(blocks), encoding="utf-8")
        runpy.run_path("example.py")


def cut(report: str, part: Part) -> Image.Image:
    found = re.findall(rf'base64,([^"]*)" alt="{re.escape(part.alt)}', report)
    if len(found) <= part.index:
        sys.exit(f"The report has no image for {part}")
    image = Image.open(io.BytesIO(base64.b64decode(found[part.index]))).convert("RGB")
    piece = image.crop(part.box)
    inside = ImageOps.expand(ImageOps.crop(piece, 1), 1, "white")
    if part.box and inside.tobytes() != piece.tobytes():
        sys.exit(f"{part} cuts through a panel; has the layout of the report changed?")
    return piece


def side_by_side(images: list[Image.Image]) -> Image.Image:
    """With their white margins trimmed."""
    images = [image.crop(ImageOps.invert(image).getbbox()) for image in images]
    height = max(image.height for image in images) + GAP
    row = Image.new("RGB", (sum(image.width + GAP for image in images), height), "white")
    left = GAP // 2
    for image in images:
        row.paste(image, (left, (height - image.height) // 2))
        left += image.width + GAP
    return row


def stale_lines(name: str, summary: str) -> list[str]:
    """Lines that a job page quotes after this example's command, and the run no longer prints."""
    printed = [*(line.split() for line in summary.splitlines()), ["..."]]
    stale = []
    for page in sorted((DOCS / "jobs").glob("*.md")):
        for section in page.read_text(encoding="utf-8").split("--configfile config/examples/"):
            if section.startswith(f"{name}.yaml"):
                quoted = "".join(re.findall(r"(?s)```text\n(.*?)```", section)).splitlines()
                stale += [f"{page.name}: {line}" for line in quoted if line.split() not in printed]
    return stale


def remake(name: str, cores: str) -> list[str]:
    """Write one picture, and return the lines of its page that are out of date."""
    folder, stale = ROOT / "results/.manual" / name, []
    folder.mkdir(parents=True, exist_ok=True)
    if name in PAGES:
        run_page(PAGES[name], folder)
        images = [Image.open(folder / f"{name}.png").convert("RGB")]
    else:
        run_example(name, folder, cores)
        report = (folder / "results/report.html").read_text(encoding="utf-8")
        images = [cut(report, part) for part in EXAMPLES[name]]
        stale = stale_lines(name, (folder / "results/summary.txt").read_text(encoding="utf-8"))
    picture = side_by_side(images).quantize(COLOURS, Image.Quantize.MEDIANCUT, kmeans=1)
    (DOCS / "pictures").mkdir(exist_ok=True)
    picture.save(DOCS / f"pictures/{name}.png", optimize=True)
    return stale


def main() -> None:
    known = [*EXAMPLES, *PAGES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"all by default: {', '.join(known)}")
    parser.add_argument("--cores", default="all")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(f"no picture is called {unknown[0]}; choose from {', '.join(known)}")
    stale = [line for name in arguments.names or known for line in remake(name, arguments.cores)]
    if stale:
        print("\nThe runs no longer print these lines, so update their pages:", *stale, sep="\n")


if __name__ == "__main__":
    main()
