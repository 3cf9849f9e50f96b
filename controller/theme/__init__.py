"""The look that the report and the status page share. It imports nothing heavy.

`static/theme.css` has the colours for light and dark, and the page's furniture.
`static/charts.js` draws Plotly charts in those colours, and redraws them when they change.
"""

import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

STATIC = Path(__file__).with_name("static")


def plotly_script() -> Path:
    """The plotly.js that ships in the plotly package, found without importing it."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("plotly is not installed", name="plotly")
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"


@cache
def plotly_style_ids() -> tuple[str, ...]:
    """The ids of the inline sheets that plotly.js adds for maps, unless a page has them already."""
    found = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', plotly_script().read_bytes())
    return tuple(dict.fromkeys(name.decode() for name in found))
