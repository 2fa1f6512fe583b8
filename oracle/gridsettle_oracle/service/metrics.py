"""The oracle's Prometheus metrics."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self.orders = self._counter("orders", "Bids and cancellations accepted")
        self.refusals = self._counter("refusals", "Requests refused", "code")
        self.schedules = self._counter("schedules", "Schedules that the DSO signed", "kind")
        self.readings = self._counter("readings", "Sets of readings that the DSO signed", "kind")
        self.healthy = self._gauge("healthy", "1 while /health names no problem")
        self.unscheduled = self._gauge("unscheduled_intervals", "Past their gate, with no schedule on chain")
        self.unsettled = self._gauge("unsettled_intervals", "Ended, and not settled")
        self.clock = self._gauge("clock_seconds", "The market's clock, in Unix time")
        self.planning = Histogram(
            "gridsettle_planning_seconds",
            "Clearing and the grid loop of one interval",
            registry=self.registry,
        )

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"gridsettle_{name}", meaning, labels, registry=self.registry)

    def _gauge(self, name: str, meaning: str) -> Gauge:
        return Gauge(f"gridsettle_{name}", meaning, registry=self.registry)
