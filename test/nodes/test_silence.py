from types import SimpleNamespace

from bolo_ros.nodes import silence


def test_a_silence_is_judged_by_the_inputs_usual_pace(monkeypatch):
    def silent_s(arrivals_s, now_s):
        clock = SimpleNamespace(monotonic=iter([*arrivals_s, now_s]).__next__)
        monkeypatch.setattr(silence, "time", clock)
        watch = silence.SilenceWatch(lambda _: None)
        for each in arrivals_s:
            watch.hear(each)
        return watch.silent_s

    assert silent_s([], 100) == silent_s([0, 0.5, 1], 3) == silent_s([0, 5, 10], 20) == 0
    assert (silent_s([0, 0.5, 1], 5), silent_s([0, 5, 10], 30)) == (4, 20)
    assert silent_s([0, 0.5, 1, 61], 65) == 4  # An earlier outage does not make it more patient.
