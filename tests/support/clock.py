from citecore.runtime.clock import Clock


class FakeClock(Clock):
    """Sleeping moves it forward, and nothing else does."""

    def __init__(self, now=1_800_000_000.0):
        super().__init__()
        self.time, self.sleeps = now, []

    def now(self):
        return self.time

    monotonic = now

    def sleep(self, seconds):
        self.sleeps.append(seconds)
        self.time += max(seconds, 1e-6)
