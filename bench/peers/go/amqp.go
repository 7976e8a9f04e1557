package main

import (
	"context"

	"github.com/Azure/go-amqp"
)

// Plain AMQP 1.0, the same for every broker. Sends are durable and confirmed. Settlements are not
// confirmed, since Artemis has only the receiver settle mode "first".
type amqpClient struct {
	connection *amqp.Conn
	sender     *amqp.Sender
	receivers  [places]*amqp.Receiver
}

func openAMQP(ctx context.Context, url, queueName, dlqName string, load shape) client[*amqp.Message] {
	connection, err := amqp.Dial(ctx, url, nil)
	check(err)
	session, err := connection.NewSession(ctx, nil)
	check(err)
	c := &amqpClient{connection: connection}
	c.sender, err = session.NewSender(ctx, queueName, &amqp.SenderOptions{
		SettlementMode: amqp.SenderSettleModeUnsettled.Ptr(),
	})
	check(err)
	for from, name := range [places]string{queue: queueName, dlq: dlqName} {
		c.receivers[from], err = session.NewReceiver(ctx, name, &amqp.ReceiverOptions{
			Credit:                    int32(2 * load.inFlight),
			RequestedSenderSettleMode: amqp.SenderSettleModeUnsettled.Ptr(),
		})
		check(err)
	}
	return c
}

func (c *amqpClient) send(ctx context.Context, body []byte) error {
	message := amqp.Message{Header: &amqp.MessageHeader{Durable: true, Priority: 4}, Data: [][]byte{body}}
	return c.sender.Send(ctx, &message, nil)
}

func (c *amqpClient) receive(ctx context.Context, from place) ([]*amqp.Message, error) {
	message, err := c.receivers[from].Receive(ctx, nil)
	return []*amqp.Message{message}, err
}

func (c *amqpClient) body(message *amqp.Message) []byte {
	return message.GetData()
}

func (c *amqpClient) deadLetter(ctx context.Context, message *amqp.Message, description string) error {
	cause := amqp.Error{Condition: reason, Description: description}
	return c.receivers[queue].RejectMessage(ctx, message, &cause)
}

func (c *amqpClient) complete(ctx context.Context, message *amqp.Message) error {
	return c.receivers[dlq].AcceptMessage(ctx, message)
}

// The answer to a detach shows that the broker has read the settlements before it.
func (c *amqpClient) close(ctx context.Context) error {
	for _, receiver := range c.receivers {
		if err := receiver.Close(ctx); err != nil {
			return err
		}
	}
	return c.connection.Close()
}
