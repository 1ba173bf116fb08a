"""What a job has to say beside its result."""

from collections.abc import Callable
from enum import IntEnum

from forward_model.base.errors import InputError

Progress = Callable[[str, int, int], None]
"""It is called with a stage, the steps that are done, and all its steps."""


def silent(stage: str, done: int, total: int) -> None:
    """A `Progress` that shows nothing."""


class Level(IntEnum):
    """A DETAIL asks nothing of the user, so only the report has it.

    A NOTE tells what was assumed or left out, and a WARNING what may spoil the result.
    """

    DETAIL = 0
    NOTE = 1
    WARNING = 2


class Note(str):
    level = Level.NOTE


class Notes(list[Note]):
    """Each stands once. They are `lenient` for a stored fit, which opens whatever is refused."""

    def __init__(self, *, lenient: bool = False) -> None:
        self.lenient = lenient

    def add(self, text: str, level: Level = Level.NOTE) -> None:
        if text not in self:
            self.append(Note(text))
            self[-1].level = level

    def refuse(self, text: str) -> None:
        """For input that can be read, but would probably give a wrong result."""
        if not self.lenient:
            raise InputError(text)
        self.add(text.removesuffix("."), Level.WARNING)

    def at(self, level: Level) -> list[str]:
        return [str(note) for note in self if note.level == level]
