"""How close the default controller comes to the limit when its model is true."""

from fleets import random_fleet
from limits import episodes_of, given_true_models, limit

from formation_mabo import load


def main():
    scenarios = [load("triangle"), load("convoy")]
    for like in ("triangle", "convoy"):
        scenarios += [
            random_fleet(like, 4, "ring", 1),
            random_fleet(like, 5, "chain", 2),
            random_fleet(like, 4, "chain", 3, dt=0.1),
            random_fleet(like, 5, "ring", 4, dt=0.4),
            random_fleet(like, 5, "complete", 5, origin=(4e5, -5e6)),
        ]
    print("| scenario | limit | cost over the limit |\n|---|---|---|")
    for scenario in scenarios:
        lowest, (episode,) = limit(scenario), episodes_of(given_true_models(scenario))
        print(f"| {scenario.name} | {lowest:.5g} | {episode.cost / lowest:.4f} |", flush=True)
    print(f"| lti | {limit(load('lti')):.5g} | |")


if __name__ == "__main__":
    main()
