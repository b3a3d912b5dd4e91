"""The `local` engine: every agent and the simulated plant in one process."""

from time import perf_counter

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.campaign.episode import Episode, Recorder
from formation_mabo.control.message import Message
from formation_mabo.control.schemes import make_agent
from formation_mabo.plants.fleet import Fleet, Parameters
from formation_mabo.simulation.simulator import Simulator
from formation_mabo.supervision.records import Rows


class LocalEngine:
    def __init__(self, fleet: Fleet, simulator: Simulator, seed: int) -> None:
        self.agents = {name: make_agent(fleet, name) for name in fleet.names}
        self._simulator = simulator
        self._seed = seed

    def run(self, index: int, parameters: Parameters, recorder: Recorder) -> Episode:
        self._simulator.reset(self._seed, index)
        for name, agent in self.agents.items():
            agent.configure(parameters[name])
            agent.reset(index)
        states = self._simulator.measure()
        while not recorder.done:
            seconds = self.negotiate(recorder.step, states)
            commands = np.array([agent.finish() for agent in self.agents.values()])
            efforts = [agent.effort()._replace(seconds=seconds[name]) for name, agent in self.agents.items()]
            recorder.add(Rows(states, commands, np.array(efforts)))
            self._simulator.step(commands)
            states = self._simulator.measure()
        return recorder.finish(states)

    def negotiate(self, step: int, states: Array) -> dict[str, float]:
        """Runs a step's rounds. Returns the time that each agent spent."""
        talking: dict[str, Message] = {}
        seconds = {}
        for (name, agent), state in zip(self.agents.items(), states, strict=True):
            start = perf_counter()
            talking[name] = agent.begin(step, state)
            seconds[name] = perf_counter() - start
        for agent in self.agents.values():
            for other in agent.watched:
                path = self.agents[other].path()
                if path is not None:
                    agent.see(other, path.copy())
        while talking:
            for name in talking:
                agent, start = self.agents[name], perf_counter()
                for peer in tuple(agent.awaited):
                    agent.hear(peer, talking[peer])
                seconds[name] += perf_counter() - start
            for name in tuple(talking):
                start = perf_counter()
                message = self.agents[name].advance()
                if message:
                    talking[name] = message
                else:
                    del talking[name]
                seconds[name] += perf_counter() - start
        return seconds
