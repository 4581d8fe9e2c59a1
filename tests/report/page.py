import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import surrogel as sg


class Page(HTMLParser):
    def __init__(self, result, folder, **options):
        super().__init__()
        self.tags, self.texts, self.headings, self.links, self.level = [], [], [], [], None
        sg.write_report(result, folder / "report.html", **options)
        self.source = (folder / "report.html").read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]
        if tag == "header":
            self.level = dict(attrs)["class"]

    def handle_data(self, data):
        if data.strip() and self.tags[-1] != "style":
            self.texts.append(data.replace("\xa0", " "))
            self.headings += [data] * (self.tags[-1] == "h2")

    def after(self, text, count, start=None):
        start = self.texts.index(text, self.texts.index(start) if start else 0) + 1
        return self.texts[start : start + count]

    def csv(self):
        (link,) = (link for link in self.links if link.startswith("data:text/csv"))
        return base64.b64decode(link.partition(",")[2])

    def labels(self):
        images = (
            base64.b64decode(link.partition(",")[2]) for link in self.links if "svg" in link[:20]
        )
        return [text for svg in images for text in ElementTree.fromstring(svg).itertext()]
