"""Other optimisers behind our learner interface: same parameters, ranges, first episode and early ends.

They keep state of their own, so each rebuilds it from the history to make resuming exact.
"""

import numpy as np

from formation_mabo.learning.learner import Learner, Proposal


class _Peer(Learner):
    def searched_points(self):
        return np.array(self.points)[:, self.space.searched].clip(0, 1)

    def log_costs(self):
        return np.log([seen.cost for seen in self.history])

    def proposal(self, point):
        whole = self.points[0].copy()
        whole[self.space.searched] = point
        return Proposal(self.space.decode(whole, self.space.start), "search")


class Cma(_Peer):
    """CMA-ES on the total cost from the untuned controller, with a small population for the small budget."""

    sigma, population = 0.15, 6

    def propose(self, random):
        import cma

        draws = np.random.default_rng(self.seed)
        options = {"bounds": [0, 1], "popsize": self.population, "verbose": -9, "seed": np.nan}
        options["randn"] = lambda *shape: draws.standard_normal(shape)
        strategy = cma.CMAEvolutionStrategy(self.searched_points()[0], self.sigma, options)
        costs = self.log_costs()[1:].tolist()
        while len(costs) >= len(generation := strategy.ask()):
            strategy.tell(generation, costs[: len(generation)])
            costs = costs[len(generation) :]
        return self.proposal(generation[len(costs)])


class OptunaGp(_Peer):
    """Optuna's GP sampler with its defaults, on the logarithm of the total cost."""

    sampler = None

    def propose(self, random):
        import optuna
        import torch

        torch.set_num_threads(1)
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        points = self.searched_points()
        ranges = {f"p{i:03d}": optuna.distributions.FloatDistribution(0, 1) for i in range(points.shape[1])}
        sampler = self.sampler or optuna.samplers.GPSampler(seed=int(random.integers(2**31)))
        study = optuna.create_study(sampler=sampler)
        for point, cost in zip(points, self.log_costs(), strict=True):
            values = dict(zip(ranges, point.tolist(), strict=True))
            study.add_trial(optuna.trial.create_trial(params=values, distributions=ranges, value=cost))
        asked = study.ask(ranges).params
        return self.proposal([asked[name] for name in ranges])
