import signal
import time
from types import FrameType


class StopRequest:
    """True once Ctrl-C, SIGTERM or a closed terminal has asked this process to stop."""

    def __init__(self) -> None:
        self.made = False
        self.listen()

    def __bool__(self) -> bool:
        return self.made

    def listen(self) -> None:
        signal.signal(signal.SIGINT, self.receive)
        signal.signal(signal.SIGTERM, self.receive)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
            signal.signal(signal.SIGHUP, self.receive)

    def receive(self, number: int, frame: FrameType | None) -> None:
        self.made = True

    def wait(self, seconds: float) -> bool:
        """Sleep, and return whether to stop. A `threading.Event` can deadlock in a handler."""
        if not self.made:
            time.sleep(seconds)
        return self.made
