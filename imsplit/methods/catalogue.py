"""Every method, by name."""

from difflib import get_close_matches

from imsplit.methods.auto import Auto
from imsplit.methods.model import Method

METHODS: dict[str, type[Method]] = {method.name: method for method in (Auto,)}


def find_method(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]()
    close = get_close_matches(str(method).lower(), METHODS, n=1)
    hint = f"did you mean {close[0]}? " if close else ""
    raise ValueError(f"there is no method {method!r}; {hint}choose one of {', '.join(METHODS)}")
