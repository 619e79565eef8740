"""A boiler under a live session, driven through a client."""

import math
import random

import peaktrack


class Boiler:
    """CO passes its limit just below the air `edge`, which moves with the load if that is measured."""

    def __init__(self, client, name="plant", **settings):
        defaults = {"goal": "maximize", "start": {"air": 1.4}, "constraints": {"co": peaktrack.Limit(high=50)}}
        space = {"air": peaktrack.Float(0.9, 1.6, max_move=0.05)}
        self.session = client.create_session(name, space, mode="live", seed=1, **defaults | settings)
        self.loaded, self.readings, self.rng = "context" in settings, 0, random.Random(1)
        self.sign = -1 if settings.get("goal") == "minimize" else 1

    @staticmethod
    def edge(load):
        return 1.15 + 0.004 * (load - 60)

    def run(self, count, co=None, **told):
        """`co` stands in for the true reading. Returns the last air and value."""
        for _ in range(count):
            self.readings += 1
            load = 60 + self.loaded * 20 * math.sin(self.readings / 20)
            candidate = self.session.ask(context={"load": load} if self.loaded else None)
            air, edge = candidate.params["air"], self.edge(load)
            value = self.sign * (92 - 40 * (air - edge) ** 2 + self.rng.gauss(0, 0.03))
            true_co = 10 + 40 * math.exp(20 * (edge - 0.1 - air)) + self.rng.gauss(0, 0.5)
            self.session.tell(candidate, value, {"co": true_co if co is None else co}, **told)
        return air, value

    def alarm(self, co=150.0):
        """In manual, one reading over the limit raises an alarm at once."""
        self.session.pause("service", manual=True)
        return self.run(1, co)
