package main

import (
	"context"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/messaging/azservicebus"
)

const receiveCountMax = 256

type sdkMessage = *azservicebus.ReceivedMessage

// The official SDK, which waits for the broker to confirm each send and each settlement.
type sdkClient struct {
	connection   *azservicebus.Client
	sender       *azservicebus.Sender
	receivers    [places]*azservicebus.Receiver
	receiveCount int
}

func openSDK(ctx context.Context, connectionString, name string, load shape) client[sdkMessage] {
	connection, err := azservicebus.NewClientFromConnectionString(connectionString, nil)
	check(err)
	c := &sdkClient{connection: connection, receiveCount: min(load.inFlight, receiveCountMax)}
	c.sender, err = connection.NewSender(name, nil)
	check(err)
	options := [places]*azservicebus.ReceiverOptions{dlq: {SubQueue: azservicebus.SubQueueDeadLetter}}
	for from := range places {
		c.receivers[from], err = connection.NewReceiverForQueue(name, options[from])
		check(err)
		// The SDK opens a link at its first use, which would otherwise be timed.
		_, err = c.receivers[from].PeekMessages(ctx, 1, nil)
		check(err)
	}
	_, err = c.sender.NewMessageBatch(ctx, nil)
	check(err)
	return c
}

func (c *sdkClient) send(ctx context.Context, body []byte) error {
	return c.sender.SendMessage(ctx, &azservicebus.Message{Body: body}, nil)
}

// By default the SDK waits 20 ms for a batch to fill, which would be what is measured.
func (c *sdkClient) receive(ctx context.Context, from place) ([]sdkMessage, error) {
	options := azservicebus.ReceiveMessagesOptions{TimeAfterFirstMessage: time.Millisecond}
	return c.receivers[from].ReceiveMessages(ctx, c.receiveCount, &options)
}

func (c *sdkClient) body(message sdkMessage) []byte {
	return message.Body
}

func (c *sdkClient) deadLetter(ctx context.Context, message sdkMessage, description string) error {
	cause := reason
	options := azservicebus.DeadLetterOptions{Reason: &cause, ErrorDescription: &description}
	return c.receivers[queue].DeadLetterMessage(ctx, message, &options)
}

func (c *sdkClient) complete(ctx context.Context, message sdkMessage) error {
	return c.receivers[dlq].CompleteMessage(ctx, message, nil)
}

func (c *sdkClient) close(ctx context.Context) error {
	return c.connection.Close(ctx)
}
