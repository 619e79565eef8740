"""A small session, and ways to drive it."""

SPACE = {"x": (-5, 5), "y": (-5, 5)}


def create(client, name="plant", space=SPACE, **settings):
    return client.create_session(name, space, **{"goal": "minimize", "algorithm": "mqso", "seed": 1, **settings})


def bowl(params, centre=1.0):
    return (params["x"] - centre) ** 2 + params["y"] ** 2


def drive(session, count, centre=1.0):
    """Evaluate `count` candidates one at a time, and return them as (id, params, value)."""
    told = []
    for _ in range(count):
        candidate = session.ask()
        session.tell(candidate, value := bowl(candidate.params, centre))
        told.append((candidate.id, candidate.params, value))
    return told


def drive_batches(session, batches, size=100):
    for _ in range(batches):
        session.tell_many([(candidate, bowl(candidate.params)) for candidate in session.ask_many(size)])


def stored(session):
    return [(result.id, result.params, result.value) for result in session.history()]


def execute(store, statement):
    with store.database.connection() as connection:
        result = connection.execute(statement)
        return result.scalars().all() if result.returns_rows else None
