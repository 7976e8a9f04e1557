"""A blocking AMQP client on Qpid Proton's engine, which shares no code with the broker. It moves
bytes only while a test waits for something, so a test can also be a client that never reads."""

import itertools
import socket

from proton import (
    UNDESCRIBED,
    Array,
    Connection,
    Data,
    Delivery,
    Described,
    Endpoint,
    Link,
    Message,
    Terminus,
    Transport,
    symbol,
    ulong,
)
from running import PATIENCE_S, ROOT

TRANSACTIONAL_STATE = 0x34
UNAUTHORIZED = "amqp:unauthorized-access"


class Refused(Exception):
    """The broker's error, from a detach, a rejection, a close or a reply."""

    def __init__(self, condition, description):
        super().__init__(f"{condition}: {description}")
        self.condition = condition


def refuse_if(condition):
    if condition is not None:
        raise Refused(condition.name, condition.description)


def queues(*names, **settings):
    return {"Queues": [{"Name": name, "Properties": settings} for name in names]}


class Peer:
    """Signs in with PLAIN if it is given a key, and otherwise has no rights until put_token."""

    def __init__(self, broker, key=None, key_name=ROOT):
        self.socket = socket.create_connection((broker.host, broker.port), PATIENCE_S)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.numbers = itertools.count(1)
        self.nodes = {}
        self.connection = Connection()
        self.connection.container = "proton"
        self.transport = Transport()
        self.transport.sasl().allow_insecure_mechs = True
        self.transport.sasl().allowed_mechs("PLAIN" if key else "ANONYMOUS")
        if key:
            self.connection.user, self.connection.password = key_name, key
        self.transport.bind(self.connection)
        self.connection.open()
        self.session = self.connection.session()
        self.session.open()
        self.wait(lambda: self.session.state & Endpoint.REMOTE_ACTIVE)

    def flush(self):
        while (size := self.transport.pending()) > 0:
            self.socket.sendall(self.transport.peek(size))
            self.transport.pop(size)

    def wait(self, condition, link=None):
        self.flush()
        while not (result := condition()):
            refuse_if(link.remote_condition if link else None)
            refuse_if(self.connection.remote_condition or self.transport.condition)
            data = self.socket.recv(self.transport.capacity())
            if data:
                self.transport.push(data)
            else:
                self.transport.close_tail()
            self.flush()
        return result

    def attach(self, link):
        link.open()
        self.wait(lambda: not link.state & Endpoint.REMOTE_UNINIT)
        if link.remote_target.type == Terminus.UNSPECIFIED:
            self.wait(lambda: False, link)
        return link

    def sender(self, address, destination=None):
        link = self.session.sender(f"sender-{next(self.numbers)}")
        link.target.address = address
        if address is None:
            link.target.type = Terminus.COORDINATOR
        if destination:
            link.properties = {symbol("com.microsoft:transfer-destination-address"): destination}
        return self.attach(link)

    def receiver(self, address, credit=0, deleting=False, session_id=None):
        link = self.session.receiver(f"receiver-{next(self.numbers)}")
        link.source.address = address
        link.target.address = link.name
        link.snd_settle_mode = Link.SND_SETTLED if deleting else Link.SND_UNSETTLED
        if session_id:
            link.source.filter.put_dict({symbol("com.microsoft:session-filter"): session_id})
        self.attach(link).flow(credit)
        return link

    def start_send(self, link, message, transaction=None):
        delivery = link.delivery(str(next(self.numbers)))
        link.send(message if isinstance(message, bytes) else message.encode())
        link.advance()
        if transaction:
            delivery.local.data = [transaction]
            delivery.update(TRANSACTIONAL_STATE)
        return delivery

    def outcome(self, delivery):
        """Waits for the broker to settle it."""
        self.wait(lambda: delivery.settled, delivery.link)
        state, data, condition = (
            delivery.remote_state,
            delivery.remote.data,
            delivery.remote.condition,
        )
        delivery.settle()
        refuse_if(condition)
        return state, data

    def send(self, link, body, transaction=None, **fields):
        return self.outcome(self.start_send(link, Message(body, **fields), transaction))

    def receive(self, link):
        """The message has its `delivery`."""
        self.wait(lambda: link.current and not link.current.partial, link)
        message = Message()
        message.delivery = link.current
        message.decode(link.recv(message.delivery.pending))
        link.advance()
        return message

    def settle(self, message, outcome=Delivery.ACCEPTED, transaction=None):
        if transaction:
            message.delivery.local.data = [transaction, Described(ulong(int(outcome)), [])]
        message.delivery.update(TRANSACTIONAL_STATE if transaction else outcome)
        if transaction:  # Only the commit settles it.
            self.wait(lambda: message.delivery.remote_state, message.delivery.link)
            return refuse_if(message.delivery.remote.condition)
        return self.outcome(message.delivery)

    def drain(self, link, credit):
        link.drain(credit)
        self.wait(lambda: not link.draining(), link)
        return [self.receive(link) for _ in range(link.queued)]

    def call(self, node, properties, body, transaction=None):
        if node not in self.nodes:
            self.nodes[node] = self.sender(node), self.receiver(node, credit=10_000)
        sender, receiver = self.nodes[node]
        number = ulong(next(self.numbers))
        self.send(
            sender, body, transaction, id=number, reply_to=receiver.name, properties=properties
        )
        reply = self.receive(receiver)
        receiver.flow(1)
        assert reply.correlation_id == number
        answer = {key.lower().replace("-", ""): value for key, value in reply.properties.items()}
        if answer["statuscode"] >= 300:
            raise Refused(answer["errorcondition"], answer["statusdescription"])
        return reply.body

    def put_token(self, audience, token):
        self.call("$cbs", {"operation": "put-token", "name": f"sb://host/{audience}"}, token)

    def manage(self, entity, operation, body, transaction=None):
        properties = {"operation": f"com.microsoft:{operation}"}
        return self.call(f"{entity}/$management", properties, body, transaction)

    def declare(self):
        if None not in self.nodes:
            self.nodes[None] = self.sender(None)
        return self.send(self.nodes[None], Described(symbol("amqp:declare:list"), [None]))[1][0]

    def discharge(self, transaction, rolls_back=False):
        body = Described(symbol("amqp:discharge:list"), [transaction, rolls_back])
        self.send(self.nodes[None], body)


def array(element_type, *elements):
    return Array(UNDESCRIBED, getattr(Data, element_type), *elements)
