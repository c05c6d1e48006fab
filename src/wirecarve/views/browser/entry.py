"""What the user types: a filter, with its field names completed, and a frame number."""

from __future__ import annotations

import re
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.screen import ModalScreen
from textual.suggester import Suggester
from textual.widgets import Input

from wirecarve.model.places import frame_ref
from wirecarve.views.filters.matching import Filter
from wirecarve.views.filters.syntax import FilterError
from wirecarve.views.packets.registry import completion


class _FieldNames(Suggester):
    async def get_suggestion(self, value: str) -> str | None:
        word = re.search(r"(?:^|[ (!&|])([a-z_][\w.]+)$", value)
        if not word or value.count('"') % 2 or word[1] in ("and", "or", "not", "in", "eq", "ne"):
            return None
        name = completion(word[1])
        return value + name[len(word[1]) :] if name else None


class FilterBar(Input):
    """Green while its text is a filter and red while it is not, as in Wireshark."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "submit", "Apply"),
        Binding("escape", "app.show('packets')", "Back"),
    ]

    def __init__(self, text: str) -> None:
        hint = "Apply a display filter ... press /"
        names = _FieldNames(case_sensitive=True)
        super().__init__(text, hint, id="filter", compact=True, suggester=names, select_on_focus=False)

    def on_input_changed(self) -> None:
        try:
            good, bad = bool(Filter(self.value).text), False
        except FilterError:
            good, bad = False, True
        self.set_class(good, "good").set_class(bad, "bad")


class GoTo(ModalScreen[int | None]):
    """Gives a frame's ref."""

    AUTO_FOCUS = "Input"
    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "dismiss", "Back")]

    def compose(self) -> ComposeResult:
        number = Input(restrict=r"\d{0,11}(:\d{0,11})?")
        number.border_title = "Go to frame"
        yield number

    def on_input_submitted(self, event: Input.Submitted) -> None:
        event.stop()
        source, _, number = event.value.rpartition(":")
        self.dismiss(frame_ref(int(source or 0), int(number)) if number else None)
