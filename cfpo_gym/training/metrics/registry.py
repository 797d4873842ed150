"""From what a user lists as `metrics` to `Metric` objects."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from cfpo_gym._common.checks import choose
from cfpo_gym.training.metrics.base import Metric, Trace
from cfpo_gym.training.metrics.costs import VIOLATIONS
from cfpo_gym.training.metrics.policy import DynamicRegret, Suboptimality, Switches
from cfpo_gym.training.metrics.readings import AgentAttribute, FunctionMetric, InfoSum
from cfpo_gym.training.metrics.regret import Regret

OneMetric = str | Metric | type[Metric] | Callable[[Trace], float]
Metrics = OneMetric | Sequence[OneMetric] | Mapping[str, OneMetric]

_BY_NAME = {cls.name: cls for cls in (Suboptimality, DynamicRegret, Switches, *VIOLATIONS)}
_BY_PREFIX = {"agent": AgentAttribute, "info": InfoSum}


def metrics_of(given: Metrics | None) -> list[Metric]:
    """New objects with distinct names. A mapping gives the names outright."""
    if given is None:
        return []
    if isinstance(given, Mapping):
        named: list[tuple[Any, Any]] = list(given.items())
    else:
        named = [(None, x) for x in (given if isinstance(given, list | tuple) else [given])]
    metrics: dict[str, Metric] = {}
    for name, item in named:
        metric = _metric(item)
        metric.name = name or metric.name or type(metric).__name__
        if not isinstance(metric.name, str) or not metric.name.isprintable():
            raise ValueError(f"a metric's name must be one line of text, not {metric.name!r:.60}")
        if metric.name in metrics or (metric.name == Regret.name and type(metric) is not Regret):
            raise ValueError(
                f"two metrics are called {metric.name!r}; give a dict from names to metrics"
            )
        if metric.best not in ("lowest", "highest", None):
            raise ValueError(f'{metric.name}: best must be "lowest", "highest" or None')
        metrics[metric.name] = metric
    return list(metrics.values())


def is_built_in(name: str) -> bool:
    """Whether a string is meant as one of our metrics, and not as an import path."""
    prefix, dot, _ = name.partition(".")
    return ":" not in name or (bool(dot) and prefix == "info" and ".py:" not in name)


def _metric(item: Any) -> Metric:
    if isinstance(item, str):
        prefix, _, rest = item.strip().partition(".")
        if rest and prefix.lower() in _BY_PREFIX:
            return _BY_PREFIX[prefix.lower()](rest)
        name = choose("metric", item, [Regret.name, *_BY_NAME, "agent.NAME", "info.KEY"])
        # `train` puts the run's own regret in this one's place.
        return Regret(is_adversarial=False) if name == Regret.name else _BY_NAME[name]()
    if isinstance(item, Metric):
        return copy.deepcopy(item)
    if isinstance(item, type):
        if not issubclass(item, Metric):
            raise ValueError(f"the metric {item.__name__} must be a subclass of cfpo_gym.Metric")
        return item()
    if callable(item):
        return FunctionMetric(item)
    raise ValueError(f"a metric is a name, a function or a Metric, not {item!r:.60}")
