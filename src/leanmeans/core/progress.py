"""How long work reports on itself."""


class Progress:
    """Shows nothing. `io.progress` draws a bar."""

    def begin(self, phase: str, steps: int) -> None:
        """A phase of at most this many steps starts."""

    def step(self, note: str = "", *values: object) -> None:
        """One of them is done. The values fill the note's fields, if it is shown."""


SILENT = Progress()
