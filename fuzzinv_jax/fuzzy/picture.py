"""A small drawing of a membership function, for notebooks."""

from collections.abc import Sequence

_WIDTH, _HEIGHT, _MARGIN = 260, 60, 30
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")

Cuts = Sequence[tuple[float, float, float]]  # each level, rising, with the ends of its cut


def picture(layers: Sequence[Cuts]) -> str:
    """Returns an SVG element, with the ends of the support written beneath."""
    low, high = min(cuts[0][1] for cuts in layers), max(cuts[0][2] for cuts in layers)

    def place(value: float) -> float:
        return _MARGIN + _WIDTH * ((value - low) / (high - low) if high > low else 0.5)

    shapes = []
    for cuts, colour in zip(layers, _COLOURS, strict=False):
        outline = [(a, level) for level, a, _ in cuts] + [(b, level) for level, _, b in cuts[::-1]]
        points = " ".join(f"{place(x):.1f},{2 + _HEIGHT * (1 - y):.1f}" for x, y in outline)
        paint = f'stroke="{colour}" fill="{colour}" fill-opacity=".15"'
        shapes.append(f'<polygon points="{points}" {paint}/>')
    shapes += [f'<text x="{place(x):.1f}" y="{_HEIGHT + 17}">{x:.6g}</text>' for x in (low, high)]
    size = f'width="{_WIDTH + 2 * _MARGIN}" height="{_HEIGHT + 22}"'
    text = 'font-size="11" text-anchor="middle" fill="currentColor"'
    return f"<svg {size} {text}>{''.join(shapes)}</svg>"
