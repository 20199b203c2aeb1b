"""What factormix's own folders need to find and assemble parts.

Plugins need none of this, and it may change between releases.
"""

from ._assembly import assemble, assemble_unchecked, check_spec, order_post, resolved_spec, run_post
from ._discovery import PART_KINDS, registry
from ._options import build_part, option_fields
from ._pattern import pattern_columns, pattern_for
from ._spec import EVERY_COLUMN, SAMPLED_KINDS, parse_toml, usual
from ._urn import count_ways, is_gibbs_type, partition_shapes, urn_agrees

__all__ = [
    "EVERY_COLUMN",
    "PART_KINDS",
    "SAMPLED_KINDS",
    "assemble",
    "assemble_unchecked",
    "build_part",
    "check_spec",
    "count_ways",
    "is_gibbs_type",
    "option_fields",
    "order_post",
    "parse_toml",
    "partition_shapes",
    "pattern_columns",
    "pattern_for",
    "registry",
    "resolved_spec",
    "run_post",
    "urn_agrees",
    "usual",
]
