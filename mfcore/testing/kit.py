"""Running the invariants with Hypothesis, and reporting on each."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import attrs

from mfcore.errors import ConfigError, MfcoreWarning, require, unknown
from mfcore.testing import array_invariants, panel_invariants
from mfcore.testing.cases import Case, strategy
from mfcore.testing.invariant import Invariant, NotApplicable, Violation
from mfcore.testing.subject import Subject

_PANEL_KINDS = ("method", "projector", "updater", "rank_selector", "identifier", "filter")
_WAIVABLE = ("oblique", "rank_deficient", "orthonormal", "descent")


@attrs.frozen
class Outcome:
    """One invariant's result: ``passed``, ``skipped`` with a reason, or ``failed`` on a case."""

    invariant: str
    statement: str
    status: str
    detail: str = ""
    case: Case | None = None


@attrs.frozen(repr=False)
class Report:
    kind: str
    name: str
    outcomes: tuple[Outcome, ...]

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def failures(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.status == "failed"]

    def __repr__(self) -> str:
        lines = [f"{self.kind} {self.name}"]
        for outcome in self.outcomes:
            reason = f": {outcome.detail}" if outcome.status == "skipped" else ""
            lines.append(f"  {outcome.status:7}  {outcome.invariant}{reason}")
            if outcome.status == "failed":
                lines += [f"           {line}" for line in self._explanation(outcome)]
        return "\n".join(lines)

    def _explanation(self, outcome: Outcome) -> list[str]:
        return [
            f"invariant: {outcome.statement}",
            f"found:     {outcome.detail}",
            f"reproduce: mfcore.testing.check({self.name!r}, kind={self.kind!r}, "
            f"only=[{outcome.invariant!r}], case=mfcore.testing.{outcome.case!r})",
        ]


def check(
    target: Any,
    kind: str | None = None,
    *,
    only: Sequence[str] | None = None,
    examples: int = 12,
    case: Case | None = None,
) -> Report:
    """Try every invariant on a part or a method, on the same seeded inputs each time.

    Parameters
    ----------
    target
        A registered name, a part's class or instance, a `Recipe`, a config or its path.
    kind : str, optional
        Needed where one name is registered as several kinds.
    only : list of str, optional
        The invariants to try.
    examples : int
        The number of inputs per invariant. A failing input is shrunk to a small one.
    case : Case, optional
        Try this input alone. An error inside the part is then raised, with its traceback.
    """
    subject = Subject.of(target, kind)
    invariants = {invariant.__name__: invariant for invariant in _invariants(subject)}
    for name in (*(only or ()), *subject.waives):
        if name not in invariants and (name in (only or ()) or name not in _WAIVABLE):
            raise ConfigError(unknown(f"invariant of a {subject.kind}", name, invariants))
    if not isinstance(examples, int) or examples < 1:
        raise ConfigError(f"examples must be an integer of at least 1, not {examples!r}")
    outcomes = [_try(subject, invariants[name], examples, case) for name in only or invariants]
    return Report(subject.kind, subject.name, tuple(outcomes))


def _invariants(subject: Subject) -> list[Invariant]:
    if subject.kind in _PANEL_KINDS:
        return panel_invariants.invariants(subject)
    if subject.kind not in array_invariants.INVARIANTS:
        raise ConfigError(f"the kit has no invariants for a {subject.kind}")
    return array_invariants.INVARIANTS[subject.kind]


def _try(subject: Subject, invariant: Invariant, examples: int, case: Case | None) -> Outcome:
    name, statement = invariant.__name__, invariant.__doc__ or ""
    if name in subject.waives:
        return Outcome(name, statement, "skipped", subject.waives[name])
    failures: list[Outcome] = []
    reasons: list[str | None] = []

    def attempt(drawn: Case) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", MfcoreWarning)
                invariant(subject, drawn)
            reasons.append(None)
        except NotApplicable as reason:
            reasons.append(str(reason))
        except Exception as error:
            detail = (
                str(error) if isinstance(error, Violation) else f"{type(error).__name__}: {error}"
            )
            failures.append(Outcome(name, statement, "failed", detail, drawn))
            raise

    try:
        _search(attempt, subject, examples) if case is None else attempt(case)
    except Exception as error:
        if not failures or not (case is None or isinstance(error, Violation)):
            raise
        return failures[-1]
    if reasons and all(reasons):
        return Outcome(name, statement, "skipped", str(reasons[0]))
    return Outcome(name, statement, "passed")


def _search(attempt: Callable[[Case], None], subject: Subject, examples: int) -> None:
    hypothesis = require("hypothesis", "test")
    settings = hypothesis.settings(
        max_examples=min(examples, 2) if subject.kind == "design" else examples,
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    hypothesis.seed(0)(settings(hypothesis.given(strategy(subject.n_modes))(attempt)))()


def conformance_test(*targets: Any, kind: str | None = None, examples: int = 12) -> Any:
    """A pytest test with one item per target and invariant; assign it to a ``test_`` name."""
    pytest = require("pytest", "test")
    items = []
    for target in targets:
        subject = Subject.of(target, kind)
        for invariant in _invariants(subject):
            items.append(
                pytest.param(target, invariant.__name__, id=f"{subject.name}-{invariant.__name__}")
            )

    def test(target: Any, invariant: str) -> None:
        report = check(target, kind, only=[invariant], examples=examples)
        if report.outcomes[0].status == "skipped":
            pytest.skip(f"{report.kind} {report.name}, {invariant}: {report.outcomes[0].detail}")
        if not report.passed:
            pytest.fail(str(report), pytrace=False)

    return pytest.mark.parametrize(("target", "invariant"), items)(test)
