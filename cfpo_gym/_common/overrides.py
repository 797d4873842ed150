"""Detecting overridden methods, since a fast path must never skip a user's override."""


class OriginalMethods:
    """Some methods of a class, as the class defined them.

    Args:
        cls: the class. Make this right after it, before anyone can have patched it.
        names: the methods.
    """

    def __init__(self, cls: type, *names: str) -> None:
        self._methods = [(name, getattr(cls, name)) for name in names]

    def are_used_by(self, thing: object) -> bool:
        """Whether an object still has all of them: none is overridden, patched or shadowed."""
        cls = type(thing)
        attributes = thing.__dict__
        for name, method in self._methods:
            if name in attributes or getattr(cls, name, None) is not method:
                return False
        return True
