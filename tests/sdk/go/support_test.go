// Package conformance runs the Go SDK against the broker that tests/sdk/test_conformance.py starts.
package conformance

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	sb "github.com/Azure/azure-sdk-for-go/sdk/messaging/azservicebus"
	"github.com/Azure/azure-sdk-for-go/sdk/messaging/azservicebus/admin"
	"github.com/stretchr/testify/require"
)

var connectionString = os.Getenv("NIXIE_CONNECTION_STRING")

type rig struct {
	*testing.T
	ctx    context.Context
	client *sb.Client
	admin  *admin.Client
}

func trust(t *testing.T) *tls.Config {
	authority, err := os.ReadFile(os.Getenv("NIXIE_CA_FILE"))
	require.NoError(t, err)
	roots := x509.NewCertPool()
	require.True(t, roots.AppendCertsFromPEM(authority))
	// Left to itself, the SDK takes the host with its port for the name to verify.
	return &tls.Config{RootCAs: roots, ServerName: "localhost"}
}

func newRig(t *testing.T) *rig {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	t.Cleanup(cancel)
	r := &rig{T: t, ctx: ctx}
	r.connect(connectionString, nil)
	transport := &http.Client{Transport: &http.Transport{TLSClientConfig: trust(t)}}
	var err error
	r.admin, err = admin.NewClientFromConnectionString(connectionString,
		&admin.ClientOptions{ClientOptions: azcore.ClientOptions{Transport: transport}})
	r.ok(err)
	return r
}

func (r *rig) ok(err error) {
	r.Helper()
	require.NoError(r, err)
}

func (r *rig) connect(to string, options *sb.ClientOptions) {
	client, err := sb.NewClientFromConnectionString(to, options)
	r.ok(err)
	r.Cleanup(func() { _ = client.Close(context.Background()) })
	r.client = client
}

func newName() string {
	return fmt.Sprintf("go-%d", time.Now().UnixNano())
}

func (r *rig) queue(properties admin.QueueProperties) string {
	name := newName()
	_, err := r.admin.CreateQueue(r.ctx, name, &admin.CreateQueueOptions{Properties: &properties})
	r.ok(err)
	return name
}

func (r *rig) sender(entity string) *sb.Sender {
	sender, err := r.client.NewSender(entity, nil)
	r.ok(err)
	return sender
}

func (r *rig) send(entity string, messages ...*sb.Message) {
	sender := r.sender(entity)
	batch, err := sender.NewMessageBatch(r.ctx, nil)
	r.ok(err)
	for _, message := range messages {
		r.ok(batch.AddMessage(message, nil))
	}
	r.ok(sender.SendMessageBatch(r.ctx, batch, nil))
}

func (r *rig) receiver(queue string, options *sb.ReceiverOptions) *sb.Receiver {
	receiver, err := r.client.NewReceiverForQueue(queue, options)
	r.ok(err)
	return receiver
}

type anyReceiver interface {
	ReceiveMessages(context.Context, int, *sb.ReceiveMessagesOptions) ([]*sb.ReceivedMessage, error)
}

func (r *rig) take(receiver anyReceiver, count int) []*sb.ReceivedMessage {
	r.Helper()
	var messages []*sb.ReceivedMessage
	for len(messages) < count {
		more, err := receiver.ReceiveMessages(r.ctx, count-len(messages), nil)
		r.ok(err)
		messages = append(messages, more...)
	}
	return messages
}

func (r *rig) peek(receiver *sb.Receiver) []string {
	first := int64(1)
	messages, err := receiver.PeekMessages(r.ctx, 10, &sb.PeekMessagesOptions{FromSequenceNumber: &first})
	r.ok(err)
	return texts(messages)
}

func (r *rig) requireCode(err error, code sb.Code) {
	r.Helper()
	var failure *sb.Error
	require.ErrorAs(r, err, &failure)
	require.Equal(r, code, failure.Code)
}

func text(body string) *sb.Message {
	return &sb.Message{Body: []byte(body)}
}

func texts(messages []*sb.ReceivedMessage) []string {
	all := []string{}
	for _, message := range messages {
		all = append(all, string(message.Body))
	}
	return all
}
