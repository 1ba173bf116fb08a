"""What loading a run has to say. A plain note tells what was assumed or left out."""


class Aside(str):
    """A note that asks nothing of the user, so only the report has it."""


class Fault(str):
    """Why a run is refused. A fit that an earlier release made of it still opens."""
