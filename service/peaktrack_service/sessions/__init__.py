"""Sessions as pure state machines: no I/O and no clock.

Imports point down this list, and `live` and `search` do not import each other.

- `calls`, `salvage`, `outcomes`, `revising`, `amending`: check a call, all of it, before any of it takes effect
- `snapshot/`, `digest/`: a session's whole state as bytes, and its summaries for the dashboard
- `session`: keeps the ledger, one journal entry at a time, and leaves all else to its policy
- `live/`: the live policy, the supervisor that keeps the plant safe, and the on/off trial
- `search/`: the search policy, which also keeps repeats out of a batch
- `refits`: replaces the optimizer, at once or after a time with a stand-in
- `policy`: the interface of both: `route` says where a reading goes, and `choose` which point comes next
- `recovery/`: makes an optimizer anew from the record, after an update, a retraction, an import, an upgrade or a
  fault
- `core`: what a session and its policy share: the spec, the space, the ledger and the tracker
- `clock`: the time of an entry, also when the server's clock has gone back
- `growth`: extends the stored points by a new parameter
- `ledger`: the counters and pending candidates, to which each policy adds fields of its own
- `tracker`, `stand_in`, `readings`, `detection/`: the optimizer with its change detection, what answers in its
  absence, and a result in their terms
- `journal/`: the stored records, the typed actions and the events
- `cadence`: how often a live plant's readings come
- `noisy_limits`: judges a limit by the readings at and around a point
- `resolve`: checks a new session's spec, and fixes its seed, algorithm and options
- `space/`: axes, the rules among parameters, and `max_move`
- `spec`, `limits`: what a session is made from, and how much it may hold
"""
