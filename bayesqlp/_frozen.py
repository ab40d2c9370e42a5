"""Objects that users build: their arguments are checked and put into one form, and then they never change."""

from dataclasses import FrozenInstanceError


class CheckedThenFrozen:
    """The base of a dataclass that is immutable from the end of its construction."""

    _frozen = False

    def _checked(self) -> dict[str, object]:
        """Refuse bad arguments, and return the one form in which the others are kept, such as a tuple for a list."""
        return {}

    def _complete(self) -> None:
        """Derive whatever else the object keeps, from its checked arguments."""

    def __post_init__(self) -> None:
        for name, value in self._checked().items():
            setattr(self, name, value)
        self._complete()
        self._frozen = True

    def __setattr__(self, name: str, value: object) -> None:
        if self._frozen:
            raise FrozenInstanceError(f"cannot assign to field {name!r}")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"cannot delete field {name!r}")
