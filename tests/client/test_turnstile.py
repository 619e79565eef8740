import threading
import time

from peaktrack.transport.turnstile import Turnstile


def queue_up(turnstile, work):
    """Start a thread, and return it once it is in the line."""
    waiting = len(turnstile._waiting)

    def enter():
        with turnstile:
            work()

    thread = threading.Thread(target=enter)
    thread.start()
    while len(turnstile._waiting) == waiting and thread.is_alive():
        time.sleep(0.001)
    return thread


def test_threads_beyond_the_places_go_in_in_order():
    turnstile, order = Turnstile(1, patience=60), []
    with turnstile:
        threads = [queue_up(turnstile, lambda number=number: order.append(number)) for number in range(5)]
        assert not order
    for thread in threads:
        thread.join()
    assert order == list(range(5))


def test_a_stuck_thread_holds_nobody_up_for_ever_and_no_place_is_lost_or_made():
    turnstile, order = Turnstile(1, patience=0.01), []
    with turnstile:
        queue_up(turnstile, lambda: order.append("impatient")).join()
        assert order == ["impatient"]
    assert turnstile._free == 1
