"""Draws the README's bar chart."""

import os
from xml.etree.ElementTree import Element, SubElement, indent, tostring

WIDTH, LABELS_WIDTH, BARS_WIDTH, TOP, ROW = 760, 250, 410, 76, 46
TITLE = "Dead-letter cycles a second"
STYLE = """
    text { font: 14px system-ui, sans-serif; fill: #1f2328 }
    .paper { fill: #ffffff } .title { font-size: 18px; font-weight: 600 }
    .note { font-size: 12px; fill: #59636e } .ours { fill: #0969da } .peer { fill: #8c959f }
    @media (prefers-color-scheme: dark) {
      text { fill: #f0f6fc } .paper { fill: #0d1117 } .note { fill: #9198a1 }
      .ours { fill: #4493f8 } .peer { fill: #656c76 }
    }
  """


def add(parent: Element, tag: str, kind: str, text: str = "", **numbers: float) -> None:
    attributes = {name: f"{number:.0f}" for name, number in numbers.items()}
    SubElement(parent, tag, attributes | ({"class": kind} if kind else {})).text = text


def draw(bars: list[tuple[str, str, float]], size_bytes: int, in_flight: int) -> str:
    """Each bar is a name, a note and a rate."""
    height = TOP + ROW * len(bars) + 8
    svg = Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=f"0 0 {WIDTH} {height}")
    svg.attrib |= {"width": str(WIDTH), "height": str(height), "role": "img"}
    add(svg, "title", "", TITLE)
    add(svg, "style", "", STYLE)
    add(svg, "rect", "paper", width=WIDTH, height=height, rx=6)
    add(svg, "text", "title", TITLE, x=16, y=30)
    method = (
        f"Send, receive, dead-letter, receive again, complete. {size_bytes} bytes,"
        f" {in_flight:,} in flight, client and broker on {len(os.sched_getaffinity(0))} cores."
    )
    add(svg, "text", "note", method, x=16, y=50)
    most = max(rate for _, _, rate in bars)
    for row, (name, note, rate) in enumerate(sorted(bars, key=lambda bar: -bar[2])):
        top, width = TOP + row * ROW, max(1, BARS_WIDTH * rate / most)
        kind = "ours" if name.startswith("nixie") else "peer"
        add(svg, "text", "", name, x=16, y=top + 12)
        add(svg, "text", "note", note, x=16, y=top + 28)
        add(svg, "rect", kind, x=LABELS_WIDTH, y=top, width=width, height=28, rx=2)
        add(svg, "text", "", f"{round(rate, -2):,.0f}", x=LABELS_WIDTH + width + 8, y=top + 19)
    indent(svg)
    return tostring(svg, encoding="unicode") + "\n"
