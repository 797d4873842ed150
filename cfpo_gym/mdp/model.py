"""The linear MDP: how one is made, saved and evaluated."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.checks import number_between
from cfpo_gym._common.spec import Env
from cfpo_gym._io.files import PathLike, error_context
from cfpo_gym.mdp import contents
from cfpo_gym.mdp.arrays import ModelArrays
from cfpo_gym.mdp.average import Bias, optimal_bias
from cfpo_gym.mdp.constraint import Constraint
from cfpo_gym.mdp.discount import discounted
from cfpo_gym.mdp.features import OneHot
from cfpo_gym.mdp.matrix import Matrix
from cfpo_gym.mdp.optimum import optimiser_of, visits_of

if TYPE_CHECKING:
    from pandas import DataFrame

    from cfpo_gym.mdp.planning import Plan


class LinearMDP(ModelArrays):
    """A finite-horizon MDP with P_h(x' | x, a) = phi(x, a)^T psi_h(x') and loss phi^T theta_h.

    The paper's assumptions are checked here, and the arrays are read-only afterwards. One-hot
    features and sparse transitions are stored without their zeros, until you ask for the array.

    Paper: Cassel and Rosenberg (2024), section 2, <https://arxiv.org/abs/2407.03065>.

    Args:
        features: phi, (S, A, d).
        transitions: psi, (H, d, S), or (d, S) for every step. It may be signed.
        losses: theta, (H, d), or (d,) for every step.
        start: the first state, or a distribution (S,) over it.
        horizon: H, needed when neither `transitions` nor `losses` is given per step.
        reward_range: the rewards, in the user's units, that losses 1 and 0 stand for.
        available: which actions may be played, (S, A). Any other acts as its state's first
            available action, and has that action's features.
        discount: gamma. The reward of step h is weighed by gamma^h, and `losses` shows the result.
        costs: the weights of a cost, laid out like `losses`, in any units. It is discounted too.
        cost_limit: the most that a policy may cost in an episode, on average. The best policy is
            then the best of those that keep to it.
        check_norms: False waives the three norm bounds. Probabilities and losses must be valid.

    Attributes:
        state_names: a file's own ids of the states, in order, or None.
        action_names: the same for the actions.
        stationary_discount: the discount, if the steps differ by nothing else. Otherwise None.
        costs: the cost weights (H, d), or None.
        cost_limit: the limit on an episode's expected cost, or None.
    """

    state_names: tuple[str, ...] | None = None
    action_names: tuple[str, ...] | None = None
    stationary_discount: float | None = None
    costs: Floats | None = None
    cost_limit: float | None = None
    cost_constraint: Constraint | None = None

    def __init__(
        self,
        features: ArrayLike | OneHot,
        transitions: ArrayLike | Matrix,
        losses: ArrayLike,
        start: ArrayLike = 0,
        *,
        horizon: int | None = None,
        reward_range: tuple[float, float] = (0.0, 1.0),
        available: ArrayLike | None = None,
        discount: float = 1.0,
        costs: ArrayLike | None = None,
        cost_limit: float | None = None,
        check_norms: bool = True,
    ) -> None:
        super().__init__(
            features, transitions, losses, start, horizon, reward_range, available, check_norms
        )
        discount = number_between("discount", discount, 0, 1)
        constraint = Constraint.checked(self, costs, cost_limit, discount)
        if discount < 1:
            is_alike = self.stationary and (constraint is None or len(constraint.given) == 1)
            self.stationary_discount = discount if is_alike else None
            self._undiscounted = (discount, self._theta)
            self._theta = discounted(self, self._theta, discount)
        self._freeze()
        if constraint:
            constraint.check_feasible(self.plan(constraint.weights).value)
            self.cost_constraint = constraint
            self.costs = np.broadcast_to(constraint.weights, constraint.weights.shape)  # read-only
            self.cost_limit = constraint.limit

    @classmethod
    def from_tabular(
        cls,
        transitions: Any,
        rewards: Any,
        horizon: int | None = None,
        start: ArrayLike = 0,
        *,
        axes: str | None = None,
        reward_axes: str | None = None,
        available: ArrayLike | None = None,
        discount: float = 1.0,
        costs: Any = None,
        cost_limit: float | None = None,
        s_indices: ArrayLike | None = None,
        a_indices: ArrayLike | None = None,
    ) -> Self:
        """A tabular MDP with one-hot features, so that d = S A.

        A state whose rows are all zero is terminal: it pays its reward once, and then nothing.
        A single zero row, a reward of -inf or a masked entry makes an action unavailable.

        Args:
            transitions: (S, A, S), (A, S, S) or (S, S, A), with or without a first axis of H; or
                a list or a MATLAB cell array of A matrices; or one matrix with a row for each
                pair, (S A, S). Rows within 0.005 of summing to 1 are rescaled.
            rewards: R(s), R(s, a), R(h, s, a), or R(s, a, s') laid out like `transitions`; or one
                for each such row. They may have any range, which the model keeps as `reward_range`.
            horizon: H, needed when neither array is given per step.
            start: the first state, or a distribution (S,) over it.
            axes: the layout of the transitions, where shapes cannot tell: "action,state,next", say.
                The words are step, state, action and next.
            reward_axes: the same for the rewards.
            available: which actions may be played, (S, A).
            discount: gamma. The reward of step h is weighed by gamma^h.
            costs: a cost in any units, with any of the layouts of `rewards`.
            cost_limit: the most that a policy may cost in an episode, on average.
            s_indices: the state of each row, as in QuantEcon's `DiscreteDP`.
            a_indices: the action of each row. A pair that has no row is unavailable.

        Examples:
            >>> transitions = [[[1, 0], [0, 1]], [[0, 1], [0, 1]]]  # action 1 leads to state 1
            >>> rewards = [[1, 0], [4, 4]]
            >>> mdp = LinearMDP.from_tabular(transitions, rewards, 3, axes="state,action,next")
            >>> mdp.optimal_return()
            8.0
        """
        # `gym.make` need not wait for these.
        from cfpo_gym.mdp.readers import layouts, pairs, tabular

        if s_indices is None and a_indices is None:
            table = layouts.read(transitions, rewards, horizon, axes, reward_axes, costs)
        else:
            table = pairs.read(transitions, rewards, s_indices, a_indices, costs)
        arguments = tabular.one_hot_model(table, horizon, start, available, discount)
        return cls(**arguments, cost_limit=cost_limit)

    @classmethod
    def from_bandit(cls, arms: ArrayLike, theta: ArrayLike, start: ArrayLike | None = None) -> Self:
        """A linear bandit, in which an episode is one round and the mean reward is `arms @ theta`.

        Agents see each arm as (arm / L, 1) / sqrt(2), where L is the longest arm's length.
        One-hot arms stay as they are. Add noise with the environment's `reward_noise`.

        Args:
            arms: (A, d), or (contexts, A, d). They may be signed, and of any length.
            theta: (d,).
            start: each context's probability. The default is uniform.

        Examples:
            >>> mdp = LinearMDP.from_bandit([[2, 0], [-1, 1]], theta=[1, 5])
            >>> round(mdp.optimal_return(), 9)
            4.0
        """
        from cfpo_gym.mdp.readers.bandit import bandit_model

        return cls(**bandit_model(arms, theta, start))

    @classmethod
    def from_gymnasium(
        cls,
        env: Env,
        horizon: int,
        *,
        start: ArrayLike | None = None,
        discount: float = 1.0,
        check: bool = True,
    ) -> Self:
        """The model behind an environment with a `P` table, such as FrozenLake or Taxi.

        A transition that terminates leads to one extra state, the last, which pays 0 forever.

        Args:
            env: the environment.
            horizon: H.
            start: the first state, or a distribution (S,) over it, in place of the environment's.
            discount: gamma. The reward of step h is weighed by gamma^h.
            check: whether to play the environment briefly, and refuse it if it disagrees.
                The table knows nothing of wrappers, or of what else `step` does.
        """
        from cfpo_gym.mdp.readers import tabular
        from cfpo_gym.mdp.readers.p_table import PTable
        from cfpo_gym.mdp.readers.p_table_check import first_disagreement

        source = PTable(env)
        table, first_states = source.table(start)
        mdp = cls(**tabular.one_hot_model(table, horizon, first_states, None, discount))
        if check:
            best_actions = mdp.optimal_policy().argmax(axis=2)
            own_start = mdp.start if start is None else None
            if fault := first_disagreement(env, source, own_start, best_actions):
                raise ValueError(
                    f"the environment does not follow its P table: {fault}. To model the table all "
                    "the same, give from_gymnasium check=False. To play the environment without a "
                    "model, use LinearFeatures, or in a study features=one-hot"
                )
        return mdp

    @classmethod
    def load(
        cls,
        path: "PathLike | DataFrame",
        horizon: int | None = None,
        start: Any = None,
        **options: Any,
    ) -> Self:
        """Read an instance file (.npz or .json) or a list of transitions (.csv).

        Args:
            path: the file, or a pandas DataFrame with the columns of such a list.
            horizon: for a file that does not say, or in place of what it says.
            start: likewise. For a list of transitions, it is one of the file's own ids.
            options: `discount`, `axes` and `reward_axes` for a table; `outcome`, the model to take
                from a list that holds several; `cost_limit`; and `check_norms`.
        """
        from cfpo_gym.mdp.readers import storage

        is_frame = hasattr(path, "to_csv")
        read = storage.read_frame if is_frame else storage.read
        with error_context("the DataFrame, whose header is line 1" if is_frame else path):
            given = {"horizon": horizon, "start": start, **options}
            arguments = read(path, {key: x for key, x in given.items() if x is not None})
            names = {key: arguments.pop(key, None) for key in ("state_names", "action_names")}
            mdp = cls(**arguments)
        vars(mdp).update({key: tuple(map(str, x)) for key, x in names.items() if x is not None})
        return mdp

    def save(self, path: PathLike) -> None:
        """Write an instance file.

        Args:
            path: the file, whose suffix is .npz or .json.
        """
        from cfpo_gym.mdp.readers import storage

        with error_context(path):
            names = {"state_names": self.state_names, "action_names": self.action_names}
            fields = self._fields(storage.most_plain_numbers(path, contents.SMALL))
            storage.write(path, fields | {key: x for key, x in names.items() if x})

    @property
    def stationary(self) -> bool:
        """Whether the dynamics, the losses and any costs are the same at every step."""
        costs_vary = self.cost_constraint is not None and self.cost_constraint.varies
        return self.psi.shape[0] == self.dim and len(self._theta) == 1 and not costs_vary

    def value(self, policy: ArrayLike, losses: ArrayLike | None = None) -> float:
        """The expected total loss of a policy.

        Args:
            policy: (H, S, A).
            losses: other loss weights (H, d), in place of the model's.
        """
        return self.planner.solve(self.loss_weights(losses), self.checked_policy(policy)).value

    def optimal_value(self, losses: ArrayLike | None = None) -> float:
        """The least expected total loss, among the policies that keep to any constraint.

        Args:
            losses: other loss weights (H, d), in place of the model's.
        """
        return optimiser_of(self, self.cost_constraint).value(self.loss_weights(losses))

    def optimal_policy(self, losses: ArrayLike | None = None) -> Floats:
        """A policy (H, S, A) that attains `optimal_value`. Only a constraint makes it random.

        Args:
            losses: other loss weights (H, d), in place of the model's.
        """
        return optimiser_of(self, self.cost_constraint).policy(self.loss_weights(losses))

    def expected_cost(self, policy: ArrayLike) -> float:
        """The expected total cost of a policy, in the user's units.

        Args:
            policy: (H, S, A).
        """
        if self.cost_constraint is None:
            raise ValueError("this model has no costs; give it costs= and cost_limit=")
        return self.value(policy, self.cost_constraint.weights)

    def uniform_policy(self) -> Floats:
        """The policy (H, S, A) that is uniform over the available actions."""
        return np.tile(self.available / self.available.sum(axis=1)[:, None], (self.horizon, 1, 1))

    def optimal_return(self) -> float:
        """The greatest expected total reward, in the user's units."""
        return self.reward_range.to_original(self.horizon - self.optimal_value(), self.horizon)

    def optimal_gain(self) -> float:
        """The greatest average reward per step of a run that never ends, in the user's units.

        The model must be stationary, and that reward must not depend on the first state.
        """
        return self.reward_range.to_original(1 - self.bias.gain, 1)

    @cached_property
    def bias(self) -> Bias:
        """The solution of the average-reward problem, in losses."""
        if self.cost_constraint is not None:
            raise ValueError("a cost_limit is for an episode, and has no meaning in average reward")
        if self._undiscounted is not None:
            raise ValueError("a discount has no meaning in average reward; leave it out")
        if not self.stationary:
            raise ValueError("average reward needs a stationary model, but this one's steps differ")
        bias = optimal_bias(self)
        if bias.depends_on_the_start:
            gains = self.reward_range.to_original(1 - bias.gains, np.ones(self.n_states))
            best, worst = int(gains.argmax()), int(gains.argmin())
            shown = gains.round(8) + 0.0
            raise ValueError(
                f"the best gain depends on the start: it is {shown[best]:.4g} from state "
                f"{self.state_name(best)}, but {shown[worst]:.4g} from state "
                f"{self.state_name(worst)}. Average reward needs a way back from such a state"
            )
        return bias

    def state_name(self, state: int) -> str:
        """A `state`'s id in the file that the model came from, or else its number."""
        if self.state_names is None:
            return str(state)
        return self.state_names[state] if state < len(self.state_names) else "end"

    def state_values(self, policy: ArrayLike | None = None, *, as_return: bool = False) -> Floats:
        """V, (H, S): the expected loss from each step on.

        Args:
            policy: (H, S, A). The default is the best one.
            as_return: whether to give the expected reward instead, in the user's units.
        """
        return self._converted(self._evaluated(policy).values[:-1], as_return)

    def action_values(self, policy: ArrayLike | None = None, *, as_return: bool = False) -> Floats:
        """Q, (H, S, A). An unavailable action has that of the first available one.

        Args:
            policy: (H, S, A). The default is the best one.
            as_return: whether to give the expected reward instead, in the user's units.
        """
        q = np.array([self.phi.times(weights) for weights in self._evaluated(policy).weights])
        return self._converted(q, as_return)

    def visit_probabilities(self, policy: ArrayLike | None = None) -> Floats:
        """The probability of each state and action at each step, (H, S, A).

        Args:
            policy: (H, S, A). The default is the best one.
        """
        return visits_of(
            self, self.optimal_policy() if policy is None else self.checked_policy(policy)
        )

    def content_hash(self) -> str:
        """A hash of the model's numbers, which is the same in every process."""
        return contents.hash_of(self._fields(contents.SMALL))

    def _evaluated(self, policy: ArrayLike | None) -> "Plan":
        if policy is None and self.cost_constraint is None:
            return self.plan()
        table = self.optimal_policy() if policy is None else self.checked_policy(policy)
        return self.planner.solve(self.losses, table)

    def _converted(self, losses: Floats, as_return: bool) -> Floats:
        left = np.arange(self.horizon, 0.0, -1).reshape(-1, *[1] * (losses.ndim - 1))
        return self.reward_range.to_original(left - losses, left) if as_return else losses

    def _fields(self, most_plain_numbers: int) -> dict[str, Any]:
        undiscounted = self._undiscounted or (1.0, self._theta)
        return contents.fields_of(self, self.cost_constraint, undiscounted, most_plain_numbers)

    def __repr__(self) -> str:
        return (
            f"LinearMDP(n_states={self.n_states}, n_actions={self.n_actions}, "
            f"dim={self.dim}, horizon={self.horizon})"
        )
