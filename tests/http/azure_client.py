"""A bare client of Azure's two HTTP APIs, which shows what is on the wire."""

import http.client
import json
import urllib.parse
import xml.etree.ElementTree as ElementTree

from running import PATIENCE_S, ROOT, sign

ATOM = "http://www.w3.org/2005/Atom"
CONNECT = "http://schemas.microsoft.com/netservices/2010/10/servicebus/connect"
INSTANCE = "http://www.w3.org/2001/XMLSchema-instance"


def elements(**values):
    return "".join(f"<{name}>{value}</{name}>" for name, value in values.items())


def entry(kind, children=""):
    return (
        f'<entry xmlns="{ATOM}"><content type="application/xml">'
        f'<{kind}Description xmlns="{CONNECT}" xmlns:i="{INSTANCE}">{children}'
        f"</{kind}Description></content></entry>"
    )


def sql_filter(expression):
    return f'<Filter i:type="SqlFilter">{elements(SqlExpression=expression)}</Filter>'


def key_rules(**rights_by_name):
    """AuthorizationRules whose primary keys are their names with "-secret" after them."""
    return "".join(
        '<AuthorizationRule i:type="SharedAccessAuthorizationRule">'
        + elements(
            Rights="".join(elements(AccessRights=right) for right in rights.split()),
            KeyName=name,
            PrimaryKey=f"{name}-secret",
        )
        + "</AuthorizationRule>"
        for name, rights in rights_by_name.items()
    )


class Reply:
    def __init__(self, response):
        self.status = response.status
        self.headers = response.headers
        self.body = response.read()

    def __repr__(self):
        return f"{self.status} {self.body[:600]!r}"

    @property
    def xml(self):
        return ElementTree.fromstring(self.body)

    def __getitem__(self, name):
        """The text of the first element of that name, or None."""
        return self.xml.findtext(f".//{{*}}{name}")

    @property
    def titles(self):
        return [title.text for title in self.xml.findall("{*}entry/{*}title")]

    @property
    def broker_properties(self):
        return json.loads(self.headers["BrokerProperties"])

    def is_error(self, status, text):
        return self.status == int(self["Code"]) == status and text in self["Detail"]


class AzureClient:
    def __init__(self, broker):
        self.host = f"{broker.host}:{broker.port}"
        self.root_key = broker.key

    def token(self, path="", name=ROOT, key=None, lifetime_s=600):
        key = key or (self.root_key if name == ROOT else f"{name}-secret")
        return sign(f"http://{self.host}/{path}", name, key, lifetime_s)

    def start(self, method, path, body=None, headers=None, token=""):
        """The default token is the root key's, for the whole URL as the JavaScript SDK signs it."""
        token = self.token(path.lower()) if token == "" else token
        headers = {**({"Authorization": token} if token else {}), **(headers or {})}
        connection = http.client.HTTPConnection(self.host, timeout=PATIENCE_S)
        body = body.encode() if isinstance(body, str) else body
        connection.request(method, f"/{path}", body, headers)
        return connection

    def call(self, *arguments, **options):
        connection = self.start(*arguments, **options)
        try:
            return Reply(connection.getresponse())
        finally:
            connection.close()

    def get(self, path):
        return self.call("GET", path)

    def put(self, path, kind, children="", **settings):
        return self.call("PUT", path, entry(kind, children + elements(**settings)))

    def update(self, path, kind, children="", tag="*", **settings):
        body = entry(kind, children + elements(**settings))
        return self.call("PUT", path, body, {"If-Match": tag})

    def create(self, path, kind="Queue", children="", **settings):
        reply = self.put(path, kind, children, **settings)
        assert reply.status == 201, reply
        return reply

    def send(self, path, body="", headers=None):
        reply = self.call("POST", f"{path}/messages", body, headers)
        assert reply.status == 201, reply

    def lock(self, path, timeout_s=0):
        return self.call("POST", f"{path}/messages/head?timeout={timeout_s}")

    def take(self, path, timeout_s=0):
        return self.call("DELETE", f"{path}/messages/head?timeout={timeout_s}")

    def settle(self, method, locked):
        return self.call(method, urllib.parse.urlsplit(locked.headers["Location"]).path[1:])
