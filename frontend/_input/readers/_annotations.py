"""An AnnData's tables of rows and of columns. Importing anndata takes longer than reading them."""

from typing import Any

from factormix.core import FactormixError


def require_anndata() -> Any:
    try:
        import anndata
    except ImportError:
        raise FactormixError(
            "This file needs AnnData. Run: pip install 'factormix[anndata]'"
        ) from None
    return anndata


def _encoding(node: Any) -> tuple[object, object]:
    return node.attrs.get("encoding-type"), node.attrs.get("encoding-version")


def read_element(node: Any) -> Any:
    """The usual encodings of HDF5 are read here, and any other by anndata."""
    import pandas as pd

    match _encoding(node) if hasattr(node, "file") else None:
        case "array", "0.2.0":
            return node[()]
        case "string-array", "0.2.0":
            return node.asstr()[()]
        case "categorical", "0.2.0":
            codes, categories = read_element(node["codes"]), read_element(node["categories"])
            return pd.Categorical.from_codes(codes, categories, bool(node.attrs["ordered"]))
        case "dataframe", "0.2.0":
            columns = {name: read_element(node[name]) for name in node.attrs["column-order"]}
            return pd.DataFrame(columns, read_element(node[node.attrs["_index"]]))
    return require_anndata().io.read_elem(node)
