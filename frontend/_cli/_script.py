"""The parts that a script defines, for `factormix check FILE.py`. The script is run."""

import importlib.util
import inspect
import sys
from pathlib import Path
from typing import Any

from factormix.core import FactormixError
from factormix.registry import register
from factormix.registry.engine import PART_KINDS, registry


def parts_in(name: str) -> list[tuple[str, str]]:
    """Their kinds and names, once each is registered."""
    path = Path(name).absolute()
    if not path.is_file():
        raise FactormixError(f"Cannot read {name}: no such file. Check the path.")
    known = registry()
    module_name = path.stem if path.stem not in sys.modules else f"_checked_{path.stem}"
    spec = importlib.util.spec_from_file_location(module_name, path)
    assert spec is not None and spec.loader is not None
    sys.modules[module_name] = module = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(path.parent))
    try:
        spec.loader.exec_module(module)
    except FactormixError:
        raise
    except Exception as error:
        raise FactormixError(f"Running {name} raised {error!r}. Mend it.") from error
    classes: list[Any] = [
        part
        for _, part in inspect.getmembers(module, inspect.isclass)
        if getattr(part, "kind", None) in PART_KINDS
        and part.__module__ == module_name
        and hasattr(part, "name")
    ]
    if not classes:
        raise FactormixError(
            f"{name} defines no part. A part subclasses a kind in factormix.core and has a name."
        )
    for part in classes:
        installed = known.parts[part.kind].get(part.name)
        key = (part.kind, part.name)
        if installed not in (None, part) and known.origins[key] != "factormix":
            del known.parts[part.kind][part.name], known.origins[key]  # The file is newer.
        if installed is not part:
            register(part)
    return [(part.kind, part.name) for part in classes]
