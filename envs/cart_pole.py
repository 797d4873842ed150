"""CartPole through radial features. It has no true model, so there are returns and no regret."""

import gymnasium as gym

from cfpo_gym import AdaptiveCFPO, LinearFeatures, RadialFeatures, Uniform, train


def make_env() -> LinearFeatures:
    env = gym.make("CartPole-v1")
    bounds = [2.4, 2.0, 0.2, 1.5]  # position, speed, angle, angular speed
    features = RadialFeatures(env, centres=(1, 1, 4, 4), low=[-x for x in bounds], high=bounds)
    return LinearFeatures(env, features, horizon=100, reward_range=(0, 1))


if __name__ == "__main__":
    steps_upright = {}
    for cls in (Uniform, AdaptiveCFPO):
        env = make_env()
        result = train(cls.for_env(env, episodes=150, seed=0), env, seed=0)
        steps_upright[cls.__name__] = result.original_returns[-50:].mean()
        print(f"{cls.__name__}: upright for {steps_upright[cls.__name__]:.0f} of 100 steps")
