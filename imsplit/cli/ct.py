"""The options of ``imsplit ct``."""

from pathlib import Path
from typing import Any

import click

from imsplit.cli.common import FILE, Amount, Job, computes

_LENGTH = Amount(0, min_open=True)
_SLAB = 16


class _Selection(click.ParamType):
    """A Python slice, or one index."""

    name = "start:stop:step"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> slice:
        try:
            parts = [int(part) if part.strip() else None for part in value.split(":")]
        except ValueError:
            parts = []
        if len(parts) == 1 and parts[0] is not None:
            return slice(parts[0], parts[0] + 1 or None)
        if len(parts) not in (2, 3) or parts[2:] == [0]:
            self.fail(f"{value!r} is not a slice such as 0:2 or ::6", param, ctx)
        return slice(*parts)


@click.command()
@click.argument("scan", nargs=-1, required=True, type=FILE)
@computes
@click.option("--angles", metavar="START:STOP|FILE", help="Degrees, evenly spaced without STOP, or a list.")
@click.option("--center", type=Amount(0), metavar="COLUMN", help="The axis, from 0. [default: found]")
@click.option("--size", type=click.IntRange(1), metavar="N", help="An N x N image. [default: the bins]")
@click.option("--views", type=_Selection(), default=":", help="The views to use, such as ::6.")
@click.option("--slices", type=_Selection(), default=":", help="The detector rows to use, such as 0:2.")
@click.option(
    "--fan", type=_LENGTH, nargs=2, metavar="AXIS DETECTOR", help="Their distances from the source."
)
@click.option("--pitch", type=_LENGTH, metavar="LENGTH", help="A bin's width. [default: the file's, or 1]")
@click.option("--pixel-size", type=_LENGTH, metavar="LENGTH", help="[default: pitch / magnification]")
@click.option("--unit", metavar="NAME", help="The unit of these lengths, such as mm, for the TIFF.")
@click.option("--counts/--line-integrals", default=None, help="What the values are, where that is unclear.")
@click.option("--flats", type=FILE, help="Open-beam images: a file, folder or pattern.")
@click.option("--darks", type=FILE, help="Images without beam: a file, folder or pattern.")
@click.option("--dataset", metavar="KEY", help="The array to use in an HDF5, MAT or .npz file.")
@click.option("--axes", metavar="ORDER", help="The array's axes. [default: view,slice,bin or view,bin]")
@click.option("--single-material", is_flag=True, help="One material in air: undo beam hardening, bound it.")
@click.option("--tv-across-slices", is_flag=True, help="Let neighbouring slices support each other.")
@click.option(
    "--slab", type=click.IntRange(4), metavar="N", help=f"The same, N slices at a time. [default: {_SLAB}]"
)
@click.option("--second", type=FILE, metavar="SCAN", help="Another scan, taken after the object moved.")
@click.option("--scheduler", metavar="ADDRESS", help="Solve the slices on this Dask scheduler's workers.")
@click.option("--resume", is_flag=True, help="Go on from the slices that an earlier run finished.")
def ct(job: Job, scan: tuple[Path, ...], tv_across_slices: bool, slab: int | None, **options: Any) -> None:
    """Reconstruct a CT scan: a slice or a volume.

    SCAN is an HDF5, MAT, TIFF, .npy or .npz file, or a folder or pattern of projections. '--method fbp'
    gives filtered back-projection.
    """
    job.check(scan)
    from imsplit.cli.ct_run import run

    run(job, scan, slab=slab or (_SLAB if tv_across_slices else None), **options)
