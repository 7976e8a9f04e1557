"""A pipelining AMQP client on Qpid Proton's engine, which outlives the broker's death."""

import socket

import proton
from proton import Delivery, Described, Event, Link, Message, symbol, ulong
from running import PATIENCE_S

TRANSACTIONAL = 0x34
ACCEPTED = Described(ulong(Delivery.ACCEPTED), [])


def was_accepted(delivery):
    if delivery.remote_state == TRANSACTIONAL:
        return delivery.remote.data[1].descriptor == ACCEPTED.descriptor
    return delivery.remote_state == Delivery.ACCEPTED


class Client:
    """Callbacks run inside `step`. Those that take a delivery get it once the broker settles it."""

    def __init__(self, broker):
        self.socket = socket.create_connection((broker.host, broker.port), PATIENCE_S)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connection, self.events = proton.Connection(), proton.Collector()
        self.connection.collect(self.events)
        self.transport = proton.Transport()
        self.transport.bind(self.connection)
        self.connection.open()
        self.session = self.connection.session()
        self.session.open()
        self.senders, self.handlers, self.waiting = {}, {}, {}
        self.tag_count = 0
        self.authenticate(broker)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def authenticate(self, broker):
        replies = []
        self.receive("$cbs", lambda message, _: replies.append(message), 1)
        request = Message(id=1, reply_to="$cbs", body=broker.token())
        request.properties = {
            "operation": "put-token",
            "type": "servicebus.windows.net:sastoken",
            "name": f"sb://{broker.host}/",
        }
        self.send("$cbs", request, lambda _: None)
        while not replies and self.step():
            pass
        assert all(reply.properties["status-code"] < 300 for reply in replies)

    def sender(self, address):
        """An address of None is the coordinator of transactions."""
        if address not in self.senders:
            link = self.senders[address] = self.session.sender(f"to {address}")
            if address is None:
                link.target.type = proton.Terminus.COORDINATOR
            else:
                link.target.address = address
            link.open()
        return self.senders[address]

    def send(self, address, message, settled, transaction=None):
        link = self.sender(address)
        self.tag_count += 1
        delivery = link.delivery(str(self.tag_count))
        link.stream(message.encode())
        link.advance()
        if transaction is not None:
            delivery.local.data = [transaction]
            delivery.update(TRANSACTIONAL)
        self.waiting[delivery] = settled

    def receive(self, address, handler, credit):
        """Calls handler(message, delivery) for each. Give more credit with the link's `flow`."""
        link = self.session.receiver(f"from {address}")
        link.source.address = link.target.address = address
        link.snd_settle_mode, link.rcv_settle_mode = Link.SND_UNSETTLED, Link.RCV_SECOND
        link.open()
        link.flow(credit)
        self.handlers[link.name] = handler
        return link

    def complete(self, delivery, settled, transaction=None):
        if transaction is not None:
            delivery.local.data = [transaction, ACCEPTED]
        delivery.update(Delivery.ACCEPTED if transaction is None else TRANSACTIONAL)
        self.waiting[delivery] = settled

    def dead_letter(self, delivery, reason, settled):
        details = {symbol("DeadLetterReason"): reason}
        delivery.local.condition = proton.Condition("com.microsoft:dead-letter", None, details)
        delivery.update(Delivery.REJECTED)
        self.waiting[delivery] = settled

    def begin(self, began):
        declare = Message(body=Described(symbol("amqp:declare:list"), [None]))
        self.send(None, declare, lambda delivery: began(delivery.remote.data[0]))

    def commit(self, transaction, settled):
        discharge = Message(body=Described(symbol("amqp:discharge:list"), [transaction, False]))
        self.send(None, discharge, settled)

    def step(self):
        """Writes what is pending and handles one read. False once the connection has ended."""
        try:
            while (size := self.transport.pending()) > 0:
                self.transport.pop(self.socket.send(self.transport.peek(size)))
        except ConnectionError:
            pass
        try:
            data = self.socket.recv(max(self.transport.capacity(), 1))
        except ConnectionError:
            return False
        if data:
            self.transport.push(data)
        while event := self.events.peek():
            if event.type == Event.DELIVERY:
                self.on_delivery(event.delivery)
            elif event.type == Event.LINK_REMOTE_CLOSE:
                raise AssertionError(f"{event.link.name} closed: {event.link.remote_condition}")
            self.events.pop()
        return bool(data)

    def on_delivery(self, delivery):
        if delivery.readable and not delivery.partial:
            link, message = delivery.link, Message()
            message.decode(link.recv(delivery.pending))
            link.advance()
            self.handlers[link.name](message, delivery)
        elif delivery.settled or delivery.remote_state == TRANSACTIONAL:
            # The broker answers a settlement in a transaction at once, and settles it at the end.
            if delivery in self.waiting:
                self.waiting.pop(delivery)(delivery)
            if delivery.settled:
                delivery.settle()

    def run_until(self, condition):
        while not condition():
            assert self.step(), f"the connection ended: {self.connection.remote_condition}"
