"""Reading a rendered page as its reader would: by its text."""

from html.parser import HTMLParser

_BREAKS = {"p", "li", "td", "th", "h1", "h2", "h3", "h4", "div", "small", "dt", "dd"}
_VOID = {"meta", "link"}


class Page(HTMLParser):
    """The elements of a page, and the text within each element that has an id."""

    def __init__(self, html):
        super().__init__()
        self.elements, self._open, self._texts = [], [], {}
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        attributes = dict(attrs)
        self.elements.append((tag, attributes))
        if tag not in _VOID:
            self._open.append((tag, attributes.get("id") or tag))
        if tag in _BREAKS:
            self.handle_data(" ")

    def handle_endtag(self, tag):
        assert self._open.pop()[0] == tag, f"</{tag}> closes another element"

    def handle_data(self, data):
        if all(tag != "svg" for tag, _ in self._open):
            for key in {key for _, key in self._open}:
                self._texts.setdefault(key, []).append(data)

    def text(self, within="body"):
        """The text of the element with this id, or of all elements with this tag and no id."""
        return " ".join("".join(self._texts[within]).split())

    def values(self, attribute):
        return [attributes[attribute] for _, attributes in self.elements if attribute in attributes]

    @property
    def charts(self):
        """Each chart's text alternative."""
        return [a["aria-label"] for _, a in self.elements if a.get("role") == "img"]
