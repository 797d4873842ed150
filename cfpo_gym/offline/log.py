"""A log of episodes."""

import operator
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Flags, Floats, Ints
from cfpo_gym._common.checks import MAX_ENTRIES, whole_number
from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym._io.files import PathLike, error_context
from cfpo_gym.mdp.units import RewardRange
from cfpo_gym.offline import storage
from cfpo_gym.offline.arrays import gather_arrays
from cfpo_gym.offline.building import Options
from cfpo_gym.offline.contents import Contents
from cfpo_gym.offline.policies import policy_on_log
from cfpo_gym.offline.translation import joined
from cfpo_gym.toolkit import Episode
from cfpo_gym.toolkit.agent.meaning import Meaning
from cfpo_gym.toolkit.features.rows import to_dense

if TYPE_CHECKING:
    from pandas import DataFrame


class Log:
    """Episodes that were played earlier. `collect` makes one, and so do `load` and `from_minari`.

    A log is read-only, and works like a list: `log[3]` is an `Episode`, `log[:100]` is a shorter
    log, and `log + other` joins two. `Agent.for_env` takes one in place of an environment.

    Each array below has an item for each episode. The episodes may differ in length.

    Args:
        features: phi(x_h, .) at each step, (K, length, A, d). An episode that was truncated has one
            more: those of the state in which it stopped.
        actions: (K, length), counted from 0.
        rewards: (K, length), in [0, 1]. After an early end, the remaining steps count as reward 0.
        probabilities: with which the behaviour played each action, (K, length), if they are known.
        action_mask: 1 for each available action, laid out like `features` without its last axis.
        horizon: H. The default is the length of the longest episode.
        reward_range: the least and greatest mean reward, for rewards that are not all in [0, 1].
        stationary: whether the dynamics and the rewards are the same at every step.
        costs: a constraint's, (K, length).
        cost_limit: the most that an episode may cost on average.

    Attributes:
        declared: what the log's environment declared, as a `ProblemSpec`.
        reward_range: the user's rewards that 0 and 1 stand for.
        state_names: a file's own ids of the states, in order, or None.
        action_names: the same for the actions.
    """

    def __init__(
        self,
        features: Sequence[ArrayLike] | Floats,
        actions: Sequence[ArrayLike] | Ints,
        rewards: Sequence[ArrayLike] | Floats,
        *,
        probabilities: Sequence[ArrayLike] | Floats | None = None,
        action_mask: Sequence[ArrayLike] | Flags | None = None,
        horizon: int | None = None,
        reward_range: tuple[float, float] | None = None,
        stationary: bool = False,
        costs: Sequence[ArrayLike] | Floats | None = None,
        cost_limit: float | None = None,
    ) -> None:
        arrays: dict[str, Any] = {"features": features, "actions": actions, "rewards": rewards}
        arrays |= {"probabilities": probabilities, "action_mask": action_mask, "costs": costs}
        options: dict[str, Any] = {"horizon": horizon, "reward_range": reward_range}
        options |= {"stationary": stationary, "cost_limit": cost_limit}
        self._hold(gather_arrays(arrays, Options.checked(options, options)))

    @classmethod
    def of(cls, contents: Contents) -> Self:
        """A log of `contents` that are known to be valid. The package's own readers use it."""
        log = cls.__new__(cls)
        log._hold(contents)
        return log

    @classmethod
    def load(cls, path: "PathLike | DataFrame", features: Any = None, **options: Any) -> Self:
        """Read a log that `save` wrote (.npz), or a table with a row for each step (.csv).

        Args:
            path: the file, or a pandas DataFrame with the columns of such a table.
            features: for a table, what turns its states into features. A `LinearMDP` gives its own.
                A function from a state to (A, d) works as in `LinearFeatures`. The default is
                one-hot.
            options: for a table without a model:

                - `horizon`, `reward_range` and `stationary`, as in `LinearFeatures`. The defaults
                  come from the data.
                - `cost_limit` and `cost_scale`, for a column `constraint_cost`.
                - `state_names` and `action_names`: for one-hot features, all the ids in order.
        """
        from cfpo_gym.offline import table_reader

        is_frame = hasattr(path, "to_csv")
        with error_context("the DataFrame, whose header is line 1" if is_frame else path):
            if is_frame or not storage.is_archive(path):
                return cls.of(table_reader.read(path, features, options))
            if features is not None or options:
                raise ValueError("a saved log has its features already, and takes no options")
            return cls.of(storage.read(path))

    @classmethod
    def from_minari(cls, dataset: Any, features: Any = None, **options: Any) -> Self:
        """Read a Minari dataset with discrete actions. It needs the minari extra.

        Args:
            dataset: a `MinariDataset`, or the id of one that is on this machine.
            features: a function from an observation to (A, d), which works as in `LinearFeatures`.
                Without one, the dataset's infos must have "features".
            options: `horizon`, `reward_range`, `stationary`, `cost_limit` and `cost_scale`, as for
                `load`.
        """
        from cfpo_gym.offline import minari_reader

        return cls.of(minari_reader.read(dataset, features, options))

    def save(self, path: PathLike) -> None:
        """Write the log.

        Args:
            path: the file, whose suffix is .npz.
        """
        with error_context(path):
            storage.write(path, self._contents)

    @property
    def declared(self) -> ProblemSpec:
        """What the log's environment declared."""
        return self._contents.metadata.declared

    @property
    def reward_range(self) -> RewardRange:
        """The user's rewards that 0 and 1 stand for."""
        return self._contents.metadata.reward_range

    @property
    def state_names(self) -> tuple[str, ...] | None:
        """A file's ids for the first states of `distinct_features`, or None."""
        return self._contents.metadata.state_names

    @property
    def action_names(self) -> tuple[str, ...] | None:
        """A file's ids for the actions, or None."""
        return self._contents.metadata.action_names

    @property
    def lengths(self) -> Ints:
        """The number of logged steps in each episode, (K,). An absorbing state's do not count."""
        return self._contents.steps.lengths.copy()

    @property
    def returns(self) -> Floats:
        """Each episode's total reward, (K,), in the user's units."""
        steps = self._contents.steps
        totals = np.add.reduceat(steps.rewards, self._starts)
        return self.reward_range.to_original(totals, steps.lengths.astype(float))

    @property
    def meaning(self) -> Meaning:
        """The names and units that an agent keeps, if it is made for this log."""
        metadata = self._contents.metadata
        return Meaning(
            is_horizon_free=metadata.is_horizon_free,
            adds_constant=self._contents.has_added_constant(),
            reward_range=tuple(metadata.reward_range) if metadata.has_units else None,  # type: ignore[arg-type]
            state_names=metadata.state_names,
            action_names=metadata.state_names and metadata.action_names,
            is_from_a_log=metadata.state_names is not None,
        )

    def read_policy(self, agent: Any, step: int = 0) -> dict[str, dict[str, float]]:
        """An agent's policy by name: `log.read_policy(agent)[state][action]` is a probability.

        Args:
            agent: anything with a `policy`.
            step: from 0 to H - 1.
        """
        contents, policy = policy_on_log(agent, self._contents)
        declared = contents.metadata.declared
        if whole_number("step", step, least=0) >= policy.horizon:
            raise ValueError(f"step is {step}, but the steps are 0 to {policy.horizon - 1}")
        labels = contents.all_labels()
        if not labels:
            raise ValueError("the log's states have no ids; use agent.policy(step, features)")
        actions = contents.metadata.action_names or tuple(map(str, range(declared.n_actions)))
        rows = policy.at(int(step), np.array([label.state for label in labels])).tolist()
        by_action = (dict(zip(actions, row, strict=True)) for row in rows)
        return dict(zip([label.name for label in labels], by_action, strict=True))

    def distinct_features(self) -> Floats:
        """A copy of the features of the log's distinct states, (n, A, d), for `agent.policy`."""
        metadata, table, steps, _ = self._contents
        numbers = np.arange(table.count)
        is_absorbed = steps.terminated & (steps.lengths < metadata.declared.horizon)
        if metadata.absorbing is not None and not (
            is_absorbed.any() or metadata.absorbing in steps.states
        ):
            numbers = np.delete(numbers, metadata.absorbing)
        if len(numbers) * metadata.declared.n_actions * table.dim > MAX_ENTRIES:
            raise ValueError(
                f"the features of all {len(numbers):,} states are past the limit of "
                f"{MAX_ENTRIES:,} numbers; log.read_policy(agent) works at any size"
            )
        return to_dense(table.chosen(numbers)[0], table.dim)

    def __len__(self) -> int:
        return len(self._contents.steps.lengths)

    def __iter__(self) -> Iterator[Episode]:
        return map(self._episode, range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Episode: ...

    @overload
    def __getitem__(self, index: slice | Sequence[int] | Ints | Flags) -> Self: ...

    def __getitem__(self, index: Any) -> Episode | Self:
        if isinstance(index, int | np.integer):
            return self._episode(range(len(self))[operator.index(index)])
        if not isinstance(index, slice):
            index = np.asarray(index) if np.size(index) else np.zeros(0, np.int64)
            if index.ndim != 1:
                raise IndexError("a log takes one number, a slice, or a list of numbers or flags")
        return self.of(self._contents._replace(steps=self._contents.steps.chosen(index)))

    def __add__(self, other: "Log") -> Self:
        if not isinstance(other, Log):
            return NotImplemented
        return self.of(joined(self._contents, other._contents))

    def __repr__(self) -> str:
        declared = self.declared
        sizes = f"H={declared.horizon}, A={declared.n_actions}, d={declared.feature_dim}"
        return f"<Log of {len(self):,} episodes, with {sizes}>"

    def _hold(self, contents: Contents) -> None:
        self._contents = contents
        self._starts = contents.steps.starts()

    def _episode(self, number: int) -> Episode:
        return self._contents.episode(number, self._starts.item(number))


def contents_of(log: Any) -> Contents:
    if not isinstance(log, Log):
        raise ValueError(f"expected a Log, not {log!r:.60}; see collect and Log.load")
    return log._contents
