"""A stand-in for the admin API of an Azure namespace, on loopback. Its XML has the form of Azure's,
and shares no code with the broker's."""

import base64
import hmac
import http.server
import threading
import urllib.parse
from xml.sax.saxutils import escape

KEY = "c2VjcmV0IG9mIHRoZSB0ZXN0+/="
NEVER = "P10675199DT2H48M5.4775807S"
SPACES = (
    'xmlns="http://schemas.microsoft.com/netservices/2010/10/servicebus/connect" '
    'xmlns:i="http://www.w3.org/2001/XMLSchema-instance"'
)
FACTS = {
    "CreatedAt": "2021-10-21T05:19:08.69Z",
    "UpdatedAt": "2021-10-21T05:19:08.7Z",
    "AccessedAt": "0001-01-01T00:00:00Z",
    "EntityAvailabilityStatus": "Available",
    "Status": "Active",
    "DefaultMessageTimeToLive": NEVER,
    "AutoDeleteOnIdle": NEVER,
    "EnableBatchedOperations": "true",
}
SENT_TO = FACTS | {
    "MaxSizeInMegabytes": 1024,
    "RequiresDuplicateDetection": "false",
    "DuplicateDetectionHistoryTimeWindow": "PT10M",
    "SizeInBytes": 812,
    "IsAnonymousAccessible": "false",
    "AuthorizationRules": "",
    "SupportOrdering": "true",
    "EnablePartitioning": "false",
    "EnableExpress": "false",
    "MaxMessageSizeInKilobytes": 256,
}
RECEIVED_FROM = FACTS | {
    "LockDuration": "PT1M",
    "RequiresSession": "false",
    "DeadLetteringOnMessageExpiration": "false",
    "MaxDeliveryCount": 10,
    "MessageCount": 4,
}
COUNTS = (
    '<CountDetails xmlns:d2p1="http://schemas.microsoft.com/netservices/2011/06/servicebus">'
    "<d2p1:ActiveMessageCount>4</d2p1:ActiveMessageCount></CountDetails>"
)


def description(kind, members, more=COUNTS):
    inner = "".join(f"<{name}>{value}</{name}>" for name, value in members.items())
    return f"<{kind}Description {SPACES}>{inner}{more}</{kind}Description>"


def queue(**settings):
    return description("Queue", SENT_TO | RECEIVED_FROM | settings)


def topic(**settings):
    return description("Topic", SENT_TO | {"SubscriptionCount": 1} | settings)


def subscription(**settings):
    return description("Subscription", RECEIVED_FROM | {"IsClientAffine": "false"} | settings)


def sql(expression):
    return (
        f"<SqlExpression>{escape(expression)}</SqlExpression>"
        "<CompatibilityLevel>20</CompatibilityLevel>"
    )


def pairs(name, **values):
    """Each value is (type, text)."""
    items = "".join(
        f'<KeyValueOfstringanyType><Key>{key}</Key><Value i:type="d6p1:{kind}" '
        f'xmlns:d6p1="http://www.w3.org/2001/XMLSchema">{text}</Value></KeyValueOfstringanyType>'
        for key, (kind, text) in values.items()
    )
    return f"<{name}>{items}</{name}>"


def rule(kind="TrueFilter", inner=sql("1=1"), action=None):
    acts = f'"SqlRuleAction">{sql(action)}</Action>' if action else '"EmptyRuleAction"/>'
    return description("Rule", {}, f'<Filter i:type="{kind}">{inner}</Filter><Action i:type={acts}')


def error(code, detail):
    return f"<Error><Code>{code}</Code><Detail>{detail} TrackingId:0, Timestamp:0</Detail></Error>"


def feed(title, entries=(), links=""):
    items = "".join(
        f'<entry xml:base="https://shop.invalid/"><id>https://shop.invalid/{name}</id>'
        f'<title type="text">{name}</title><published>2021-10-21T05:19:08Z</published>'
        f'<author><name>shop</name></author><link rel="self" href="../{name}"/>'
        f'<content type="application/xml">{content}</content></entry>'
        for name, content in entries
    )
    return (
        f'<feed xmlns="http://www.w3.org/2005/Atom"><title type="text">{title}</title>'
        "<id>https://shop.invalid/</id><updated>2021-10-21T05:19:09Z</updated>"
        f"{links}{items}</feed>"
    )


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    wbufsize = -1

    def log_message(self, *_):
        pass

    def do_GET(self):
        self.server.requests.append(self.path)
        status, body, *headers = self.server.interfere(self.path) or self.answer()
        self.send_response(status)
        for header in [*headers, ("Content-Length", len(body.encode()))]:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body.encode())

    def is_signed(self):
        fields = self.headers["Authorization"].removeprefix("SharedAccessSignature ")
        token = dict(field.split("=", 1) for field in fields.split("&"))
        digest = hmac.digest(KEY.encode(), f"{token['sr']}\n{token['se']}".encode(), "sha256")
        audience = urllib.parse.urlsplit(urllib.parse.unquote(token["sr"]))
        signature = urllib.parse.unquote(token["sig"])
        return signature == base64.b64encode(digest).decode() and audience.hostname == "127.0.0.1"

    def answer(self):
        url = urllib.parse.urlsplit(self.path)
        query = dict(urllib.parse.parse_qsl(url.query))
        if not self.is_signed():
            return 401, error(401, "InvalidSignature: The token has an invalid signature.")
        entries = self.server.lists.get(url.path[1:])
        if entries is None:
            return 200, feed("Publicly Listed Services")
        assert query["api-version"] == "2021-05"
        skip = int(query["$skip"])
        end = skip + min(int(query["$top"]), self.server.page_size)
        links = f'<link rel="self" href="https://shop.invalid{url.path}"/>'
        if end <= len(entries):
            links += f'<link rel="next" href="{self.server.url}/elsewhere?%24skip={end}"/>'
        return 200, feed(url.path.split("/")[-1], list(entries.items())[skip:end], links)


class Namespace(http.server.ThreadingHTTPServer):
    """`lists` is {path: {name: description}}. `interfere(path)` may give another answer."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.lists = {"$Resources/Queues": {}, "$Resources/Topics": {}}
        self.requests, self.page_size, self.interfere = [], 100, lambda path: None
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}"
        self.connection_string = (
            f"Endpoint=sb://127.0.0.1:{self.server_port}/;SharedAccessKeyName=Root;"
            f"SharedAccessKey={KEY}{'' if tls else ';UseDevelopmentEmulator=true'}"
        )
        threading.Thread(target=self.serve_forever, args=[0.01]).start()

    def server_close(self):
        self.shutdown()
        super().server_close()
