"""Flow and mass cytometry: FCS files, one or several, as cytometrists look at them."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed, require_memory

from .._reading import Reading
from .._source import Source
from ._objects import from_matrix
from ._packing import File

_FLOW_COFACTOR, _MASS_COFACTOR = 150, 5
_TRANSFORMED = 30  # No marker of a file that holds raw intensities stays under this.
_SPILLOVER = ("spillover", "spill")
_METAL = re.compile(r"(Pd|In|La|Ce|Pr|Nd|Sm|Eu|Gd|Tb|Dy|Ho|Er|Tm|Yb|Lu|Ir|Pt)1\d\d")
_NO_MARKER = re.compile(
    r"(?i)(fsc|ssc|fs|ss|vssc|bssc)\b.*|(fsc|ssc)_.*|.*time.*|(event|cell).?(length|#|num.*|count)"
    r"|center|offset|width|residual|amplitude|file.?(number|num|no)|index|trigger.*|pulse.?width"
)


def is_fcs(file: File) -> bool:
    return bool(re.match(rb"FCS[23]\.\d  ", file.head))


@contextlib.contextmanager
def _blaming(file: File) -> Iterator[None]:
    try:
        yield
    except (FactormixError, MemoryError):
        raise
    except Exception as error:  # The library has errors of many kinds.
        raise FactormixError(
            f"{file.name} starts as an FCS file, but cannot be read ({error}). Export it again."
        ) from error


@attrs.frozen(eq=False)
class _Events:
    """One file. ``channels`` are its detectors, and ``stains`` what each measures, or ''."""

    values: Array
    channels: list[str]
    stains: list[str]
    text: dict[str, str]

    @classmethod
    def of(cls, file: File, notes: list[str]) -> "_Events":
        try:
            import flowio
        except ImportError:
            raise FactormixError(
                "FCS files need FlowIO. Run: pip install 'factormix[fcs]'"
            ) from None
        with warnings.catch_warnings(), _blaming(file):
            warnings.simplefilter("ignore")  # Many instruments' offsets are one byte out.
            data = flowio.FlowData(
                io.BytesIO(file.read()),
                ignore_offset_error=True,
                ignore_offset_discrepancy=True,
                nextdata_offset=0,
            )
        if int(data.text.get("nextdata") or 0):
            notes.append(f"{file.name} holds several data sets, and only its first was read.")
        stains = [(stain or "").strip() for stain in data.pns_labels]
        return cls(data.as_array(), [name.strip() for name in data.pnn_labels], stains, data.text)

    def spillover(self) -> tuple[list[int], Array] | None:
        """Some channels' places, and how much of each one's light reaches each."""
        text = next((self.text[key] for key in _SPILLOVER if self.text.get(key, "").strip()), "0")
        count, *rest = (cell.strip() for cell in text.split(","))
        names = rest[: int(count)]
        cells = rest[int(count) :]
        if not names:
            return None
        if not {*names} <= {*self.channels} and all(name.isdigit() for name in names):
            names = [self.channels[int(name) - 1] for name in names]
        if absent := [name for name in names if name not in self.channels]:
            raise FactormixError(
                f"The spillover matrix names channels that the file lacks: {listed(absent)}. If "
                "it is compensated already, add --no-compensate."
            )
        matrix = np.array(cells, float).reshape(len(names), len(names))
        return [self.channels.index(name) for name in names], matrix

    def compensate(self) -> bool:
        """Whether there was anything to take out."""
        if (spill := self.spillover()) is None or np.array_equal(spill[1], np.eye(len(spill[1]))):
            return False
        places, matrix = spill
        self.values[:, places] = np.linalg.solve(matrix.T, self.values[:, places].T).T
        return True


def _names(first: _Events) -> list[str]:
    """The stain, where only one channel has it."""
    pairs = zip(first.channels, first.stains, strict=True)
    return [
        stain if stain and first.stains.count(stain) == 1 else channel for channel, stain in pairs
    ]


def _aligned(events: _Events, first: _Events, name: str) -> Array:
    if events.channels == first.channels:
        return events.values
    if sorted(events.channels) != sorted(first.channels):
        differing = listed(sorted({*events.channels} ^ {*first.channels}))
        raise FactormixError(
            f"{name} has other channels than the first file ({differing}). Give files of one panel."
        )
    return events.values[:, [events.channels.index(channel) for channel in first.channels]]


def _cofactor(markers: Array, first: _Events, reading: Reading) -> float:
    if reading.cofactor is not None:
        return reading.cofactor
    if markers.max(initial=0) < _TRANSFORMED:
        return 0
    metals = sum(bool(_METAL.search(channel)) for channel in first.channels)
    mass = "cytof" in first.text.get("cyt", "").lower() or metals > 2
    return _MASS_COFACTOR if mass else _FLOW_COFACTOR


def from_fcs(files: Sequence[File], reading: Reading) -> Source:
    """An event is named by its file and its number there, and ``file`` can take a role."""
    require_memory(12 * sum(file.size for file in files), "These FCS files", "Use fewer.")
    notes: list[str] = []
    each = [_Events.of(file, notes) for file in files]
    first = each[0]
    compensated = [reading.compensate is not False and events.compensate() for events in each]
    if any(compensated):
        some = "" if all(compensated) else f" in the {sum(compensated)} file(s) that have one"
        notes.append(f"Compensated by the spillover matrix{some}. --no-compensate leaves it.")
    values = np.vstack(
        [_aligned(events, first, file.name) for events, file in zip(each, files, strict=True)]
    )
    others = {j for j, channel in enumerate(first.channels) if _NO_MARKER.fullmatch(channel)}
    markers = [j for j in range(values.shape[1]) if j not in others]
    if cofactor := _cofactor(values[:, markers], first, reading):
        values[:, markers] = np.arcsinh(values[:, markers] / cofactor)
        notes.append(f"Markers are arcsinh(x / {cofactor:g}). --cofactor changes that; 0 is none.")
    elif reading.cofactor is None:
        notes.append("The markers look transformed already. --cofactor overrules that.")
    stems = [PurePosixPath(file.name).name for file in files]
    stems = stems if len({*stems}) == len(stems) else [file.name for file in files]
    sizes = [len(events.values) for events in each]
    ids = None
    if len(files) > 1:
        ids = np.array(
            [
                f"{stem}:{i + 1}"
                for stem, size in zip(stems, sizes, strict=True)
                for i in range(size)
            ],
            object,
        )
        if "file" not in reading.roles:
            notes.append(
                f"Pooled {len(files)} files. To take out their differences, add --adjust file."
            )
    return attrs.evolve(
        from_matrix(values, attrs.evolve(reading, transpose=False)),
        names=_names(first),
        named=True,
        ids=ids,
        notes=notes,
        extras={"file": lambda: np.repeat(np.array(stems, object), sizes)},
        aside=frozenset(others if len(others) < values.shape[1] else ()),
        cofactor=cofactor,
        turned=False,
    )
