"""Learning on worn robots, and with objectives. Usage: worn.py [PART ...] [--jobs N]

Every result is of the true motion under fresh noise, and the median of the learning seeds.
"""

import argparse
from functools import partial

import joblib
import numpy as np
import yaml
from fleets import random_fleet, scenario, shape_error, shipped, worn_fleet
from limits import FRESH_SEEDS, episodes_of, given_true_models, learned, limit, true_cost
from peers import OptunaAfterFit, RolloutsAlone, cma_search

from formation_mabo.scenario.template import new_scenario

SEEDS = range(3)
OBJECTIVES = {
    "ring of 4": (
        lambda: random_fleet("triangle", 4, "ring", 1, "model", steps=50),
        {"tracking": 1, "parking": 10, "effort": 1},
    ),
    "chain of 3 on an arc": (
        lambda: random_fleet("convoy", 3, "chain", 2, "truth", steps=50),
        {"shape": 5, "shape_peak": 1, "roughness": 1},
    ),
}


def each(function, *columns):
    return joblib.Parallel(JOBS)(joblib.delayed(function)(*row) for row in zip(*columns, strict=True))


def afresh(case, parameters=None, physics=False, seeds=FRESH_SEEDS[:3]):
    return float(np.mean([true_cost(case, episode) for episode in episodes_of(case, parameters, seeds, physics)]))


def over_the_limit(data):
    case = scenario(data)
    results = [afresh(case, learned(case, seed=seed, episodes=5).parameters) for seed in SEEDS]
    return np.array([afresh(case), np.median(results)]) / limit(case)


def fleets():
    cases = [shipped("turtlebots"), *(worn_fleet(seed, ("parking", "arc")[seed % 2]) for seed in range(100, 110))]
    untuned, tuned = np.transpose(each(over_the_limit, cases))
    print(f"turtlebots: untuned {untuned[0]:.2f}, after 5 episodes {tuned[0]:.3f}")
    print(f"worn fleets: untuned {np.sort(untuned[1:]).round(2)}, after 5 episodes {np.sort(tuned[1:]).round(3)}")


def tight():
    print(
        "tight arcs, untuned and after 5:",
        np.round(each(over_the_limit, [worn_fleet(s, "tight arc") for s in (1, 3)]), 2),
    )


def adaptation():
    """robot2 loses 30% of its speed at 15 s. The shape error is over the 5 s before that, and from 25 to 30 s."""
    for adapts in (1.0, 0.0):
        rows = []
        for seed in SEEDS:
            data = worn_fleet(seed, "arc") | {"steps": 150}
            tuned = learned(scenario(data | {"steps": 75}), episodes=2).parameters
            truth = data["agents"]["robot2"]["truth"]
            truth["changes"] = [{"time": 15.0, "input_gain": [0.7 * truth["input_gain"][0], truth["input_gain"][1]]}]
            (episode,) = episodes_of(
                scenario(data), {n: own | {"model.adaptation": adapts} for n, own in tuned.items()}, [1000]
            )
            errors = 1e3 * shape_error(data, episode.true_states[:, :, :2])
            rows.append(f"{errors[50:75].mean():.1f} to {errors[125:].mean():.1f} mm")
        print(f"adaptation {adapts:g}: shape error {', '.join(rows)}")


def parks(seed):
    summary = learned(scenario(shipped("parking")), seed=seed, episodes=8).summary
    return summary["cost"], 1e3 * max(summary["outcome"]["goal_distances"].values())


def parking():
    for seed, (cost, distance) in zip(SEEDS, each(parks, SEEDS), strict=True):
        print(f"parking, seed {seed}: {cost:.3f}, at most {distance:.1f} mm from the target")


def result_of(case, seed, physics=False, **options):
    run = learned(case, seed=seed, physics=physics, **options)
    return afresh(case, run.parameters, physics, FRESH_SEEDS[: 3 if physics else 1]), run


def objectives():
    for name, (make, objective) in OBJECTIVES.items():
        case = scenario(make().document.data | {"objective": objective})
        jobs = [partial(cma_search, given_true_models(case), episodes=800)]
        jobs += [partial(result_of, case, seed, episodes=8) for seed in SEEDS]
        searched, *ours = each(lambda job: job(), jobs)
        fit, median = result_of(case, 0, episodes=8, method="identify")[0], np.median([cost for cost, _ in ours])
        share = (fit - median) / (fit - searched)
        print(f"{name}: fit {fit:.3f}, ours {median:.3f}, CMA-ES {searched:.3f}: {share:.0%} of the way")


def physics():
    data = yaml.safe_load(new_scenario("wedge", 3, "turtlebot3_burger"))
    for seed, (_, run) in enumerate(each(partial(result_of, scenario(data), physics=True, episodes=8), SEEDS)):
        off = [
            run.parameters[name][f"model.gain_{key}"] / gain - 1
            for name, agent in data["agents"].items()
            for key, gain in zip(("v", "omega"), agent["truth"]["input_gain"], strict=True)
        ]
        costs = [
            true_cost(scenario(data), episode)
            for episode, proposal in zip(run.episodes, run.proposals, strict=True)
            if proposal.kind != "calibration"
        ]
        print(f"seed {seed}: gains at most {np.abs(off).max():.1%} off; worst episode {max(costs) / costs[0]:.2f}")
    case = scenario(data | {"objective": shipped("parking")["objective"], "robots": {"localisation": "mocap"}})
    rivals = {
        "the fit alone": {"method": "identify"},
        "the fit with rollouts": {"learner": lambda job: RolloutsAlone(job.space, job.seed)},
        "the whole learner": {},
        "Optuna's GP sampler after the fit": {"learner": lambda job: OptunaAfterFit(job.space, job.seed)},
    }
    print(f"untuned: {afresh(case, physics=True):.4f}")
    for name, options in rivals.items():
        costs = [cost for cost, _ in each(partial(result_of, case, physics=True, episodes=8, **options), SEEDS)]
        print(f"{name}: {np.median(costs):.4f} ({min(costs):.4f} to {max(costs):.4f})", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fleets, tight, adaptation, parking, objectives, physics)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    JOBS = arguments.jobs
    for part in arguments.parts:
        parts[part]()
