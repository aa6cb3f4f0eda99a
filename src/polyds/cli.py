"""The command line: `polyds init`, `mesh`, `check`, `solve`, `view` and `schema`."""

from argparse import ArgumentParser
from collections.abc import Sequence

from polyds.common.limits import ORDERS
from polyds.pipeline import commands
from polyds.pipeline.messages import escape_unprintable, plain_messages
from polyds.version import __version__


def main(argv: Sequence[str] | None = None) -> None:
    escape_unprintable()
    args = _parser().parse_args(argv)
    with plain_messages("polyds: "):
        args.run(args)


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="polyds",
        description="High-order finite elements on polygons. These commands serve one-off work; "
        "studies run with `snakemake --cores N` in a folder made by `polyds init`.",
    )
    parser.add_argument("--version", action="version", version=f"polyds {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, text: str) -> ArgumentParser:
        subparser = subparsers.add_parser(name, help=text, description=text, allow_abbrev=False)
        subparser.set_defaults(run=getattr(commands, name))
        return subparser

    command("init", "start a project: write a Snakefile and a config").add_argument("folder")
    _mesh_options(command("mesh", "generate one mesh, or repair and convert a mesh file"))
    check = command("check", "show a mesh's regularity, and what repair would do")
    check.add_argument("mesh", help="a mesh file; it is not changed")
    check.add_argument("--order", type=int, default=3, help="for the defect (default 3)")
    _solve_options(command("solve", "solve one problem on a mesh file"))
    _view_options(command("view", "show a mesh or a solution with PyVista"))
    command("schema", "print the config's JSON Schema, for editors")
    return parser


def _mesh_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("output", help="a .vtu, .off or .mat file")
    add("--generator", help="as in the config; voronoi by default, or staggered with --n")
    add("--from", dest="files", metavar="FILE", help="a mesh file to read and repair")
    add("--n", type=int, help="columns of a regular mesh")
    add("--cells", type=int, help="cells of a Voronoi mesh")
    add("--domain", help="WKT, or a WKT or GeoJSON file (default: the unit square)")
    add("--density", metavar="FORMULA", help="relative number of cells per unit area")
    add("--seeds", metavar="FILE", help="a table of your own seed points")
    add("--iterations", type=int, help="the most Lloyd steps")
    add("--seed", type=int, help="of the random numbers")
    add("--short-edge-ratio", type=float, metavar="RATIO", help="0 keeps every edge")


def _solve_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("mesh", help="a mesh file")
    add("--exact", metavar="FORMULA", help="p, if known")
    add("--source", metavar="FORMULA", help="f; write --source=-x if it starts with a minus")
    add("--diffusion", metavar="FORMULA", help="a scalar D")
    add("--reaction", metavar="FORMULA", help="a")
    add(
        "--problem",
        metavar="FILE",
        help="a YAML file with one problem; it may name those beside it",
    )
    add("--method", choices=list(ORDERS), default="ds", help="(default ds)")
    add("--order", type=int, default=2, help="(default 2)")
    add("--output", "-o", metavar="FILE", help="a .vtu to view, or a .npz to load in Python")


def _view_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", help="a solution (.vtu, .npz, .pvd) or a mesh file")
    add("--field", help="what to colour by (default: p, or sigma for a mesh)")
    add("--log", action="store_true", help="use a logarithmic colour scale")
    add(
        "--warp",
        type=float,
        nargs="?",
        const=0.3,
        metavar="HEIGHT",
        help="raise the surface by the field, to this share of the domain's size (0.3)",
    )
    add("--arrows", action="store_true", help="draw the flux as arrows")
    add("--streamlines", action="store_true", help="draw the streamlines of the flux")
    add("--screenshot", metavar="FILE.png", help="save a picture, and open no window")
