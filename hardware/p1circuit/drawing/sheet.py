"""An SVG canvas, measured in pixels. Its white background keeps it legible on dark pages."""

from xml.etree import ElementTree

from p1circuit.design import Net

Point = tuple[float, float]

INK = "#1f2328"
FAINT = "#59636e"
PAPER = "#ffffff"
GOLD = "#e3b341"
CASE = "#f0f3f6"
FONT = "Helvetica, Arial, sans-serif"
NET_COLOURS = {
    Net.METER_5V: "#d1242f",
    Net.PLUG_5V: "#d1242f",
    Net.BOARD_3V3: "#d96c00",
    Net.DATA: "#1a7f37",
    Net.RX: "#0969da",
    Net.GROUND: INK,
}


class Sheet:
    def __init__(self, title: str, width: int, height: int) -> None:
        self._root = ElementTree.Element(
            "svg",
            {
                "xmlns": "http://www.w3.org/2000/svg",
                "width": str(width),
                "height": str(height),
                "viewBox": f"0 0 {width} {height}",
                "font-family": FONT,
            },
        )
        self._add("title").text = title
        self.box((0, 0), (width, height), PAPER, outline="none", rounding=8)
        self.text((24, 36), title, size=20, bold=True)

    def box(
        self, corner: Point, size: Point, fill: str, outline: str = INK, rounding: float = 0
    ) -> None:
        (x, y), (width, height) = corner, size
        self._add(
            "rect", x=x, y=y, width=width, height=height, rx=rounding, fill=fill, stroke=outline
        )

    def dot(self, centre: Point, radius: float, fill: str, outline: str = "none") -> None:
        self._add("circle", cx=centre[0], cy=centre[1], r=radius, fill=fill, stroke=outline)

    def line(self, points: list[Point], colour: str, width: float = 1) -> None:
        self._add(
            "polyline",
            points=" ".join(f"{x:g},{y:g}" for x, y in points),
            fill="none",
            stroke=colour,
            stroke_width=width,
            stroke_linejoin="round",
            stroke_linecap="round",
        )

    def shape(self, path: str, fill: str) -> None:
        self._add("path", d=path, fill=fill, stroke=INK)

    def text(
        self,
        at: Point,
        words: str,
        size: float = 14,
        align: str = "start",
        colour: str = INK,
        bold: bool = False,
    ) -> None:
        """Draws one or more lines of text. The first line is centred vertically on `at`."""
        for number, line in enumerate(words.splitlines()):
            self._add(
                "text",
                x=at[0],
                y=at[1] + size * (0.35 + 1.35 * number),
                font_size=size,
                font_weight="bold" if bold else "normal",
                text_anchor=align,
                fill=colour,
            ).text = line

    def paste(self, svg: str, corner: Point, size: Point) -> None:
        """Embeds another SVG picture, scaled to fit the box at `corner`."""
        picture = ElementTree.fromstring(svg)
        for element in picture.iter():
            element.tag = element.tag.rpartition("}")[2]
        for name, value in zip(("x", "y", "width", "height"), (*corner, *size), strict=True):
            picture.set(name, f"{value:g}")
        self._root.append(picture)

    def svg(self) -> str:
        ElementTree.indent(self._root)
        return ElementTree.tostring(self._root, encoding="unicode") + "\n"

    def _add(self, tag: str, **attributes: str | float) -> ElementTree.Element:
        written = {
            name.replace("_", "-"): value if isinstance(value, str) else f"{value:g}"
            for name, value in attributes.items()
        }
        return ElementTree.SubElement(self._root, tag, written)
