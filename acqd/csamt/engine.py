"""The engine of a station that may also listen to a transmitter."""

from acqd.csamt.receiver import Receiver
from acqd.dsp.coefficients import Coefficients
from acqd.dsp.recording import Item
from acqd.estimate.engine import Engine
from acqd.estimate.settings import Processing


class ReceivingEngine(Engine):
    """Hands the streams that follow a transmitter to its `receiver`."""

    def __init__(
        self, processing: Processing | None = None, reference: str | None = None, live: bool = True
    ) -> None:
        super().__init__(processing, reference, live)
        self.receiver = Receiver()

    def _analyze(self, item: Item) -> list[Coefficients]:
        found = super()._analyze(item)
        self.receiver.take(item, found)
        return found
