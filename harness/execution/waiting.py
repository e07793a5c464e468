"""Explaining why no run finishes, and giving up on workers that never arrive."""

import logging
from collections.abc import Iterable

from harness.base.errors import ClusterError
from harness.execution.batching import JobKind
from harness.execution.clusters.spec import ClusterSpec

logger = logging.getLogger(__name__)

# The delay of the first message. Each later one waits for half of the time that has passed.
_IDLE_MESSAGE_SECONDS = 10
_NO_REPLY_MESSAGE_SECONDS = 60


class WaitMonitor:
    """Logs messages at growing intervals while no batch finishes.

    Its clock advances only by the `elapsed_seconds` that it is given, so that the time in which
    the launcher had nothing to submit, or was suspended, does not count as waiting.
    """

    def __init__(self, cluster: ClusterSpec) -> None:
        self._cluster = cluster
        self._clock = 0.0
        self.reset()

    def reset(self) -> None:
        """Restart all timers, as when a batch has finished."""
        self._running_at = self._clock
        self._replied_at = self._clock
        self._logged_at = self._clock

    def check_running(self, elapsed_seconds: float, kinds: Iterable[JobKind]) -> None:
        """Record that batches of these kinds are running, and log long ones without a limit."""
        self._clock += elapsed_seconds
        self._running_at = self._clock
        waited = self._clock - self._replied_at
        if not self._is_message_due(waited, _NO_REPLY_MESSAGE_SECONDS):
            return
        for is_exact in sorted({kind.action == "exact" for kind in kinds if not kind.time_limit}):
            job = "An exact solve" if is_exact else "A run"
            key = "exact.time_limit" if is_exact else "time_limit"
            logger.info(
                f"Nothing has finished for {waited:.0f} s. {job} without a time limit is under "
                f"way; --set {key}=60 would give it one."
            )

    def check_idle(self, elapsed_seconds: float, problem: str) -> None:
        """Log that no batch is running, with the `problem` that causes it if that is known.

        Raises:
            ClusterError: If none has been running for the cluster's `wait`.
        """
        self._clock += elapsed_seconds
        waited = self._clock - self._running_at
        cluster = self._cluster
        missing = cluster.describe_missing_workers()
        if waited > cluster.wait:
            raise ClusterError(
                f"no worker became available in {waited:.0f} s of waiting for {missing}. "
                f"{problem or 'Look there for the cause.'} "
                "To wait longer, raise `wait` in cluster.yaml."
            )
        if self._is_message_due(waited, _IDLE_MESSAGE_SECONDS):
            message = f"Waiting for {missing} ({waited:.0f} of {cluster.wait:g} s). {problem}"
            logger.info(message.strip())

    def _is_message_due(self, waited: float, first_delay: float) -> bool:
        if waited <= first_delay or self._clock - self._logged_at <= max(first_delay, waited / 2):
            return False
        self._logged_at = self._clock
        return True
