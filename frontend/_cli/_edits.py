"""edits.json: what a reader did in the report, as it is downloaded from there."""

import json
from pathlib import Path

import attrs

from factormix._results import Workings
from factormix._views import Fit
from factormix.core import FactormixError

FORMAT = 1
_KIND = "factormix edits"
_AGAIN = "Download the edits from the report again."

_of_texts = attrs.validators.deep_mapping(
    attrs.validators.instance_of(str),
    attrs.validators.instance_of(str),
    attrs.validators.instance_of(dict),
)


@attrs.frozen
class Edits:
    """Of the fit with this fingerprint: a level of its tree, names by number, and rows' classes."""

    fit: str
    level: int | None
    names: dict[str, str] = attrs.field(validator=_of_texts)
    answers: dict[str, str] = attrs.field(validator=_of_texts)

    @classmethod
    def read(cls, path: str) -> "Edits":
        try:
            document = json.loads(Path(path).read_bytes())
            if document["kind"] != _KIND:
                raise ValueError(path)
            if document["format"] > FORMAT:
                raise FactormixError(f"{path} is from a newer factormix. Upgrade factormix.")
            return cls(*(document[field.name] for field in attrs.fields(cls)))
        except FactormixError:
            raise
        except OSError as error:
            raise FactormixError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        except (ValueError, KeyError, TypeError, RecursionError):
            raise FactormixError(f"{path} is damaged, or holds no edits. {_AGAIN}") from None

    def applied(self, fit: Fit) -> Fit:
        if self.fit != Workings(fit).fingerprint:
            raise FactormixError(
                "These edits were made in the report of another fit, or of this one before it was "
                "changed. Give the fit that the report was written from."
            )
        level = fit if self.level is None else fit.cut(self.level)
        named = level.rename({cluster_of(key): name for key, name in self.names.items()})
        return named.teach(self.answers) if self.answers else named


def cluster_of(word: str) -> int | str:
    """Digits are a cluster's number, and anything else is its name."""
    return int(word) if word.isascii() and word.isdecimal() else word
