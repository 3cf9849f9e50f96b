"""The look that the report and the status page share. Importing it loads nothing heavy.

`static/theme.css` has the colours for light and dark, and the page's furniture.
`static/charts.js` draws SVG charts in those colours. `picture` draws image files.
"""

from pathlib import Path

STATIC = Path(__file__).with_name("static")
