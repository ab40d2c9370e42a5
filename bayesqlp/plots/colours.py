"""The user's colours."""

from typing import cast

from bayesqlp import _options
from bayesqlp._types import Colours
from bayesqlp.errors import SpecificationError


def checked_colours(given: object) -> Colours:
    """Without importing Matplotlib unless there are any."""
    if given is None:
        return None
    from matplotlib.colors import is_color_like

    colours = _options.listed(given)
    if not colours or not all(map(is_color_like, colours)):
        raise SpecificationError(f"colors takes Matplotlib's colours, such as ['navy', '#C00000'], not {given!r}.")
    return cast(Colours, colours)
