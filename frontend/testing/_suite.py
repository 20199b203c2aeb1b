"""Every check that suits a part's kind, with the part set among built-in partners."""

from collections.abc import Callable, Iterator
from typing import Any

import attrs
import hypothesis

from factormix.core import FactormixError
from factormix.core.engine import BasePart, one_blas_thread
from factormix.registry import ModelSpec, Part, register
from factormix.registry.engine import PART_KINDS, build_part, option_fields, registry

from . import strategies
from ._cases import Case, tiny_part, tiny_spec
from ._conditionals import check_conditionals
from ._contract import check_contract, check_post
from ._errors import CheckError
from ._joint import check_joint, check_partitions
from ._odds import check_new_odds, check_odds
from ._priors import check_priors
from ._records import Recorder, check_records
from ._redraws import check_redraws
from ._whole import check_fit

_PARTNERS: tuple[dict[str, Any], ...] = (
    {"placement": "mfa", "shrinkage": "gaussian", "mixing": "dp"},
    {"placement": "lamb", "shrinkage": "gaussian", "mixing": "dirichlet"},
)


def _partnered(kind: str, part: Part) -> list[ModelSpec]:
    fixed_count = {"mixing": "dirichlet"} if kind == "membership" else {}
    specs = [tiny_spec(**{**partners, **fixed_count, kind: part}) for partners in _PARTNERS]
    return [spec for spec in specs if strategies.is_valid(spec)]


def _edge_cases(spec: ModelSpec, seed: int) -> Iterator[Case]:
    """One column; two rows, which leaves components empty; gaps; and no factors."""
    yield Case(spec, seed=seed, missing=2)
    yield Case(spec, seed=seed, columns=1)
    yield Case(spec, seed=seed, rows=2)
    if "factors" in option_fields(type(build_part("shrinkage", spec.shrinkage))):
        yield Case(spec.set({"shrinkage.factors": 0}), seed=seed)


def _property_test(kind: str, part: Part, seed: int, examples: int) -> dict[str, str]:
    verdicts: dict[str, str] = {}
    # A constraint has no steps of its own: it shapes the placement's.
    owner = None if kind == "constraint" else part.name

    def test(case: Case) -> None:
        for step, verdict in check_conditionals(case, owner=owner).items():
            verdicts[step] = "exact" if verdicts.get(step) == "exact" else verdict

    for spec in _partnered(kind, part):
        test(Case(spec, seed=seed))
    settings = hypothesis.settings(
        max_examples=examples,
        deadline=None,
        database=None,
        report_multiple_bugs=False,
        phases=[hypothesis.Phase.generate],  # The cases are tiny already.
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    hypothesis.seed(seed)(settings(hypothesis.given(strategies.cases(**{kind: part}))(test)))()
    return verdicts


def _report_joint(case: Case, chains: int, report: Callable[[str], Any]) -> None:
    result = check_joint(case, chains=chains)
    spec = case.spec
    partners = f"{spec.placement.name} + {spec.shrinkage.name} + {spec.mixing.name}"
    report(
        f"ok  joint distribution with {partners}: {len(result.z_scores)} statistics, p = "
        f"{result.p_value:.2g}"
    )


def _check_observation(part: Part, seed: int, chains: int, report: Callable[[str], Any]) -> None:
    check_records(part, seed=seed)
    report("ok  records: each interval holds just the cells that are recorded so")
    columns = 2 * Recorder(part, 1, 1, seed).width + 1
    for number, partners in enumerate(_PARTNERS):
        case = Case(tiny_spec(**partners), columns=columns, seed=seed, observation=part)
        check_contract(attrs.evolve(case, missing=2, covariates=1))
        _report_joint(attrs.evolve(case, missing=2 * number), chains, report)


def _check_post_processor(part: Part, seed: int, report: Callable[[str], Any]) -> None:
    for shape in ({}, {"clusters": 1}, {"factors": 0}, {"columns": 1, "factors": 1}):
        check_post(part, seed=seed, **shape)
    report("ok  contract: repeatable, finite, and blind to labels and rotations")


def _require_steps(move: Part, specs: list[ModelSpec]) -> None:
    steps = [step for spec in specs for step in Case(spec).model().steps]
    if not any(step.owner == move.name for step in steps):
        raise CheckError(
            f"The move {move.name!r} adds no step to any sweep. Return one from its steps.\n"
            f"To repeat it: check_part({move!r})"
        )


def _check_sampled(
    kind: str, part: Part, seed: int, examples: int, chains: int, report: Callable[[str], Any]
) -> None:
    if not (specs := _partnered(kind, part)):
        raise CheckError(f"{part.name} refuses every built-in placement, so it cannot be tried.")
    if kind == "mixing" and len(specs) < len(_PARTNERS):
        report("--  it is not of Gibbs type, so placements that seat rows by an urn refuse it")
    if kind in ("noise", "scores"):
        check_priors(Case(specs[0], seed=seed))
        report("ok  priors: positive where they must be, and each variable is where it belongs")
    for spec in specs:
        for case in _edge_cases(spec, seed):
            check_contract(case)
    report("ok  contract: declared writes, finite at edge sizes, repeatable, resumable")
    if kind == "move":
        _require_steps(part, specs)
    for spec in specs:
        check_redraws(Case(spec, seed=seed), owner=part.name)
    report("ok  redraws: the sweep changes every variable that is not declared fixed")
    for step, verdict in _property_test(kind, part, seed, examples).items():
        left = f"--  {step}: left to the joint-distribution test, since {verdict}"
        report(f"ok  {step}: matches the joint density" if verdict == "exact" else left)
    if kind == "mixing":
        check_partitions(Case(specs[0], seed=seed), chains=chains)
        report("ok  partitions: match exact enumeration")
    if kind == "membership":
        check_odds(Case(specs[0], rows=12, seed=seed))
        report("ok  odds: match the prior's density, and no row's depend on its own colour")
        report(check_new_odds(Case(specs[0], rows=12, seed=seed)))
    for number, spec in enumerate(specs):
        _report_joint(Case(spec, seed=seed, missing=2 * number), chains, report)


def _identify(part: str | Part | type[BasePart]) -> tuple[str, Part]:
    if isinstance(part, type):
        if registry().parts.get(part.kind, {}).get(getattr(part, "name", "")) is not part:
            register(part)
        return part.kind, tiny_part(part.kind, part.name)
    named = Part(part) if isinstance(part, str) else part
    kind, name = registry().locate(named.name)
    return kind, tiny_part(kind, Part(name, **named.options))


def check_part(
    part: str | Part | type[BasePart],
    *,
    seed: int = 0,
    examples: int = 8,
    chains: int = 200,
    report: Callable[[str], Any] = print,
) -> None:
    """Run the whole kit on a part of any kind, and raise `CheckError` at the first fault.

    Parameters
    ----------
    part
        A name, a `Part` with options, or a class, which is registered if need be.
    examples
        How many cases hypothesis tries in the tests of conditionals.
    chains
        The size of each joint-distribution test. Four times as many see half as large an error.
    report
        Receives a line as each check passes.
    """
    kind, named = _identify(part)
    if kind not in PART_KINDS:
        raise FactormixError(f"{named.name!r} is a {kind}, which samples nothing. Name a part.")
    build_part(kind, named)
    with one_blas_thread():
        if kind == "observation":
            _check_observation(named, seed, chains, report)
        elif kind == "post":
            _check_post_processor(named, seed, report)
        else:
            _check_sampled(kind, named, seed, examples, chains, report)
        given = Part(named.name, **part.options) if isinstance(part, Part) else Part(named.name)
        check_fit(kind, given, seed=seed)
        report("ok  a whole fit: from a table to a saved fit, its summaries and new rows")
