"""Following links and sending forms as a browser would, without the cost of one."""

import re
from html.parser import HTMLParser


class Page(HTMLParser):
    def __init__(self, client, response):
        super().__init__()
        self.client, self.status = client, response.status_code
        self.text, self.links, self.forms = "", [], []
        self._area = self._select = None
        self.feed(re.sub(r"\r\n?", "\n", response.text).replace("\0", "\ufffd"))

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        name, value = given.get("name"), given.get("value") or ""
        if tag == "a":
            self.links.append(given["href"].partition("#")[0])
        elif tag == "form":
            self.forms.append((given["action"].partition("#")[0], {}))
        elif tag == "input" and (given.get("type") != "checkbox" or "checked" in given):
            self.forms[-1][1].setdefault(name, []).append(value.replace("\n", ""))
        elif tag == "textarea":
            self._area = name
        elif tag == "select":
            self._select = self.forms[-1][1][name] = []
        elif tag == "option" and (not self._select or "selected" in given):
            self._select[:] = [value]

    def handle_data(self, data):
        if self._area:
            self.forms[-1][1][self._area], self._area = [data[1:].replace("\n", "\r\n")], None
        self.text += data

    def send(self, field, intent="", /, **typed):
        """Sends the last form that has `field`."""
        action, fields = [form for form in self.forms if field in form[1]][-1]
        data = fields | typed | {"_intent": intent}
        return Page(self.client, self.client.post(action, data=data, follow_redirects=True))


def visitor(server, bearer):
    client = server.with_token(None)
    client.cookies["pdp_session"] = bearer
    return lambda address: Page(client, client.get(address, follow_redirects=True))


def crawl(open_page):
    """Every page that links lead to, but for the log's endless filters."""
    pages, waiting = {}, ["/console"]
    while waiting:
        address = waiting.pop()
        if address not in pages and re.match(r"/console(?!/audit\?)", address):
            pages[address] = open_page(address)
            waiting += pages[address].links
    return pages
