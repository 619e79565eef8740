"""The order in which setpoints are written one by one, so that the points in between keep the rules too."""

from collections.abc import Sequence

from peaktrack.bridges.log import Log
from peaktrack.rules import Rulebook, described, excess
from peaktrack.space import Linear
from peaktrack.types import Params

# Enough for every subset of ten parameters. With one rule to a parameter, the first order that is tried will do.
_MOST_POINTS_TRIED = 1024


def write_order(rulebook: Rulebook, origin: Params, target: Params) -> tuple[list[str], Linear | None]:
    """The parameters in order, and a rule that is broken on the way if no order was found that keeps them all."""
    order: list[str] = []
    broken = None
    for group in rulebook.groups:
        search = _Search(rulebook, [rule for rule in group.rules if rule.low != rule.high], origin, target)
        moving = [name for name in group.names if origin[name] != target[name]]
        found = search.keeping_the_rules([], moving)
        if found is None:
            found = search.least_harmful(moving)
            broken = broken or next(filter(None, (search.worsened(found[:n]) for n in range(len(found)))), None)
        order += found
    return [*order, *(name for name in target if name not in order)], broken


def warn_of_equalities(rulebook: Rulebook, log: Log) -> None:
    for rule in rulebook.rules:
        if rule.low == rule.high and len(rule.weights) > 1:
            warn_between_writes(rule, log)


def warn_between_writes(rule: Linear, log: Log) -> None:
    remedy = "if that matters, have the plant take its setpoints together"
    log.warn(f"setpoints are written one by one, so {described(rule)} cannot hold between two writes: {remedy}")


class _Search:
    def __init__(self, rulebook: Rulebook, rules: Sequence[Linear], origin: Params, target: Params) -> None:
        self._rules, self._origin, self._target = rules, origin, target
        # A plant that was found beyond a rule may stay so, but must not go further.
        self._allowed = [max(abs(excess(r, end)) for end in (origin, target)) + rulebook.tolerance(r) for r in rules]
        self._tried: set[frozenset[str]] = set()

    def keeping_the_rules(self, written: list[str], left: list[str]) -> list[str] | None:
        if not left:
            return written
        for name in sorted(left, key=self._slack_used):
            so_far = [*written, name]
            if frozenset(so_far) in self._tried or self.worsened(so_far) or len(self._tried) >= _MOST_POINTS_TRIED:
                continue
            self._tried.add(frozenset(so_far))
            if found := self.keeping_the_rules(so_far, [other for other in left if other != name]):
                return found
        return None

    def least_harmful(self, names: list[str]) -> list[str]:
        order: list[str] = []
        while left := [name for name in names if name not in order]:
            order.append(min(left, key=lambda name: sum(self._excesses([*order, name]))))
        return order

    def worsened(self, written: list[str]) -> Linear | None:
        judged = zip(self._rules, self._excesses(written), self._allowed, strict=True)
        return next((rule for rule, found, allowed in judged if found > allowed), None)

    def _excesses(self, written: list[str]) -> list[float]:
        point = self._origin | {name: self._target[name] for name in written}
        return [abs(excess(rule, point)) for rule in self._rules]

    def _slack_used(self, name: str) -> int:
        """How many limits the write brings nearer."""
        pushes = ((rule, rule.weights.get(name, 0) * (self._target[name] - self._origin[name])) for rule in self._rules)
        return sum((rule.high if push > 0 else rule.low) is not None for rule, push in pushes if push)
