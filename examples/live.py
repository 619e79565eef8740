from collections import deque
from math import exp, sin

import peaktrack
import peaktrack_service

with peaktrack_service.embed() as client:
    session = client.create_session(
        "boiler",
        space={"air": (1.0, 1.6)},
        goal="maximize",
        mode="live",
        start={"air": 1.4},
        context=["load"],
        constraints={"co": peaktrack.Limit(high=50)},
        seed=1,
    )
    flue = deque(maxlen=4)  # the analyser shows what was burnt three readings ago
    for minute in range(500):
        load = 0.7 + 0.3 * sin(minute / 20)
        candidate = session.ask(context={"load": load})
        excess = candidate.params["air"] - (1.25 - 0.15 * load)
        flue.append((92 - 3 * load - 40 * excess**2, 10 + 40 * exp(-20 * excess)))
        efficiency, co = flue[0]
        session.tell(candidate, efficiency, {"co": co})
    print(session.best(context={"load": 0.5}), session.status().state, session.gain())
