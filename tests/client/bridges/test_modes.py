from peaktrack.bridges.core.modes import TRANSITIONS, Event, Mode, ModeMachine


def test_every_mode_can_be_reached_and_can_be_stopped():
    assert {Mode.STARTING, *(mode for row in TRANSITIONS.values() for mode in row.values())} == set(Mode)
    assert {TRANSITIONS[mode].get(Event.STOP, mode) for mode in Mode} == {Mode.STOPPING}


def test_a_spell_of_trouble_keeps_its_start_until_a_result_is_told():
    machine = ModeMachine()
    machine.on(Event.TROUBLE, began=5.0)
    for event in (Event.READING_FAILED, Event.WALK_ENDED, Event.TROUBLE, Event.READING_RETURNED, Event.UNPARKED):
        machine.on(event)
        assert (machine.trouble_since, machine.has_run) == (5, False)
    machine.on(Event.RESULT_TOLD)
    assert (machine.mode, machine.trouble_since, machine.has_run) == (Mode.TRACKING, None, True)
