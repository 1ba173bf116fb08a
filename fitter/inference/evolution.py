"""The covariance matrix adaptation evolution strategy (CMA-ES), with Hansen's usual constants."""

import numpy as np


class Evolution:
    """Minimises a cost: `ask` for a generation of trial points, then `tell` their costs."""

    def __init__(self, mean: np.ndarray, step: float, rng: np.random.Generator) -> None:
        n = len(mean)
        self.mean, self._step, self._rng = mean.copy(), step, rng
        self._count = 4 + int(3 * np.log(n))
        weights = np.log((self._count + 1) / 2) - np.log(np.arange(1, self._count // 2 + 1))
        self._weights = weights / weights.sum()
        self._mass = mass = 1 / np.sum(self._weights**2)
        self._step_rate, self._path_rate = (mass + 2) / (n + mass + 5), 4 / (n + 4)
        self._rank_one = 2 / ((n + 1.3) ** 2 + mass)
        self._rank_many = 2 * (mass - 2 + 1 / mass) / ((n + 2) ** 2 + mass)
        self._covariance, self._step_path, self._path = np.eye(n), np.zeros(n), np.zeros(n)
        self._root = np.eye(n)

    def ask(self) -> np.ndarray:
        values, vectors = np.linalg.eigh(self._covariance)
        self._root = vectors * np.sqrt(np.maximum(values, 1e-14)) @ vectors.T
        normal = self._rng.standard_normal((self._count, len(self.mean)))
        return self.mean + self._step * normal @ self._root

    def tell(self, trials: np.ndarray, costs: np.ndarray) -> None:
        n, best = len(self.mean), np.argsort(costs, kind="stable")[: len(self._weights)]
        moves = (trials[best] - self.mean) / self._step
        move = self._weights @ moves
        self.mean = self.mean + self._step * move
        for path, rate, push in (
            (self._step_path, self._step_rate, np.linalg.solve(self._root, move)),
            (self._path, self._path_rate, move),
        ):
            path += np.sqrt(rate * (2 - rate) * self._mass) * push - rate * path
        self._covariance *= 1 - self._rank_one - self._rank_many
        self._covariance += self._rank_one * np.outer(self._path, self._path)
        self._covariance += self._rank_many * (moves.T * self._weights) @ moves
        surprise = np.linalg.norm(self._step_path) / (np.sqrt(n) * (1 - 1 / (4 * n))) - 1
        self._step = min(
            self._step * np.exp(surprise * self._step_rate / (1 + self._step_rate)), 0.3
        )
