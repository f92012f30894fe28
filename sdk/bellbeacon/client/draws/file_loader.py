"""A request's evidence from a saved draw."""

from bellbeacon.client.draws.loader import Loader
from bellbeacon.client.io_steps import Flow
from bellbeacon.errors import VerificationError
from bellbeacon.format.bodies import ListDraw


class FileLoader(Loader):
    def add_list(self) -> Flow[None]:
        yield from ()
        saved = self.evidence
        if isinstance(saved.request.draw, ListDraw) and not (saved.listed or saved.withdrawn):
            raise VerificationError(
                "the file was saved before the draw's list had come. Check it at the beacon too, "
                "or give the very list that was drawn from"
            )
