import threading

from dyfor.daemon import turns


def test_a_thread_waits_for_the_turn_before_it_to_end(monkeypatch):
    monkeypatch.setattr(turns, "LONGEST_TURN_SECONDS", 60)
    shared, order = turns.Turns(), []

    def second():
        with shared.turn():
            order.append("second")

    with shared.turn():
        (thread := threading.Thread(target=second)).start()
        thread.join(0.2)
        order.append("first")
    thread.join()
    assert order == ["first", "second"]


def test_a_turn_that_never_ends_stops_nobody():
    shared, overtook = turns.Turns(), threading.Event()

    def second():
        with shared.turn():
            overtook.set()

    with shared.turn():
        threading.Thread(target=second, daemon=True).start()
        assert overtook.wait(60)
