"""The conformance kit. A plugin's whole test can be::

    from factormix.testing import check_part

    def test_my_prior():
        check_part("my_prior")

Every failure is a `CheckError` whose last line is a call that repeats it, given
``from factormix.testing import *``.
"""

from factormix.registry import ModelSpec, Part

from . import strategies
from ._cases import Case, tiny_spec
from ._conditionals import check_conditionals
from ._contract import check_contract, check_post, scramble
from ._errors import CheckError
from ._joint import FALSE_ALARM, check_joint, check_partitions, compare_joint
from ._odds import check_new_odds, check_odds
from ._priors import check_priors
from ._records import check_records
from ._redraws import check_redraws
from ._suite import check_part
from ._whole import check_fit

__all__ = [
    "FALSE_ALARM",
    "Case",
    "CheckError",
    "ModelSpec",
    "Part",
    "check_conditionals",
    "check_contract",
    "check_fit",
    "check_joint",
    "check_new_odds",
    "check_odds",
    "check_part",
    "check_partitions",
    "check_post",
    "check_priors",
    "check_records",
    "check_redraws",
    "compare_joint",
    "scramble",
    "strategies",
    "tiny_spec",
]
