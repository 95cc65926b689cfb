import threading

from dyfor.daemon.compute import turns


def test_a_thread_waits_for_the_turn_before_it_to_end(monkeypatch):
    monkeypatch.setattr(turns, "LONGEST_TURN_SECONDS", 60)
    shared, order = turns.Turns(), []

    def second():
        with shared.turn() as taken:
            order.append(("second", taken))

    with shared.turn() as taken:
        (thread := threading.Thread(target=second)).start()
        order.append(("first", taken))
    thread.join()
    assert order == [("first", True), ("second", True)]


def test_a_turn_that_never_ends_stops_nobody():
    shared = turns.Turns()
    with shared.turn() as stuck, shared.turn() as overtaking:
        assert (stuck, overtaking) == (True, False)
    with shared.turn() as later:
        assert later
