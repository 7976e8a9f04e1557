package conformance

import (
	"bytes"
	"context"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/to"
	sb "github.com/Azure/azure-sdk-for-go/sdk/messaging/azservicebus"
	"github.com/Azure/azure-sdk-for-go/sdk/messaging/azservicebus/admin"
	"github.com/coder/websocket"
	"github.com/stretchr/testify/require"
)

var dlq = &sb.ReceiverOptions{SubQueue: sb.SubQueueDeadLetter}

func TestAMessageAbandonedToTheLimitIsDeadLettered(t *testing.T) {
	r := newRig(t)
	queue := r.queue(admin.QueueProperties{MaxDeliveryCount: to.Ptr[int32](3)})
	r.send(queue, text("poison"))
	receiver := r.receiver(queue, nil)
	for attempt := uint32(1); attempt <= 3; attempt++ {
		message := r.take(receiver, 1)[0]
		require.Equal(t, attempt, message.DeliveryCount)
		r.ok(receiver.AbandonMessage(r.ctx, message,
			&sb.AbandonMessageOptions{PropertiesToModify: map[string]any{"tried": int64(attempt)}}))
	}
	dead := r.take(r.receiver(queue, dlq), 1)[0]
	require.Equal(t, "MaxDeliveryCountExceeded", *dead.DeadLetterReason)
	require.Equal(t, int64(3), dead.ApplicationProperties["tried"])
}

func TestAnApplicationDeadLettersWithItsOwnReason(t *testing.T) {
	r := newRig(t)
	queue := r.queue(admin.QueueProperties{})
	r.send(queue, text("told"), text("untold"))
	receiver := r.receiver(queue, nil)
	messages := r.take(receiver, 2)
	r.ok(receiver.DeadLetterMessage(r.ctx, messages[0],
		&sb.DeadLetterOptions{Reason: to.Ptr("Invalid"), ErrorDescription: to.Ptr("No total.")}))
	r.ok(receiver.DeadLetterMessage(r.ctx, messages[1], nil))
	dead := r.take(r.receiver(queue, dlq), 2)
	require.Equal(t, "Invalid", *dead[0].DeadLetterReason)
	require.Equal(t, "No total.", *dead[0].DeadLetterErrorDescription)
	require.Empty(t, *dead[1].DeadLetterReason) // This SDK sends an empty one.
}

func TestAnAbandonMayAskForADelay(t *testing.T) {
	r := newRig(t)
	queue := r.queue(admin.QueueProperties{})
	r.send(queue, text("later"), text("sooner"))
	receiver := r.receiver(queue, nil)
	r.ok(receiver.AbandonMessage(r.ctx, r.take(receiver, 1)[0],
		&sb.AbandonMessageOptions{PropertiesToModify: map[string]any{"x-nixie-retry-after-ms": 1000}}))
	messages := r.take(receiver, 2)
	require.Equal(t, []string{"sooner", "later"}, texts(messages))
	require.NotContains(t, messages[1].ApplicationProperties, "x-nixie-retry-after-ms")
}

func TestEveryPropertyComesBack(t *testing.T) {
	r := newRig(t)
	queue := r.queue(admin.QueueProperties{})
	sent := &sb.Message{
		Body: []byte("body"), MessageID: to.Ptr("id-1"), CorrelationID: to.Ptr("correlation"),
		Subject: to.Ptr("sujet é"), To: to.Ptr("there"), ReplyTo: to.Ptr("here"),
		ReplyToSessionID: to.Ptr("reply"), ContentType: to.Ptr("text/plain"),
		PartitionKey: to.Ptr("key"), TimeToLive: to.Ptr(2 * time.Hour),
		ApplicationProperties: map[string]any{
			"i8": int8(-1), "i16": int16(-2), "i32": int32(-3), "i64": int64(1) << 40,
			"u8": uint8(1), "u16": uint16(2), "u32": uint32(3), "u64": uint64(1) << 63,
			"f32": float32(0.5), "f64": 0.25, "flag": true, "text": "é",
			"time": time.UnixMilli(1700000000123).UTC(),
		},
	}
	r.ok(r.sender(queue).SendMessage(r.ctx, sent, nil))
	got := r.take(r.receiver(queue, nil), 1)[0]
	got.ApplicationProperties["time"] = got.ApplicationProperties["time"].(time.Time).UTC()
	require.Equal(t, sent, got.Message())
	require.Equal(t, int64(1), *got.SequenceNumber)
	require.WithinDuration(t, time.Now(), *got.EnqueuedTime, time.Minute)
	require.Equal(t, got.EnqueuedTime.Add(2*time.Hour), *got.ExpiresAt)
}

func TestEveryKindOfBodyComesBack(t *testing.T) {
	r := newRig(t)
	queue := r.queue(admin.QueueProperties{MaxMessageSizeInKilobytes: to.Ptr[int64](20480)})
	receiver := r.receiver(queue, nil)
	for _, body := range []sb.AMQPAnnotatedMessageBody{
		{Data: [][]byte{{0, 255}, []byte("two")}},
		{Sequence: [][]any{{int64(1), "a"}, {true}}},
		{Value: map[string]any{"key": 2.5}},
		{Data: [][]byte{bytes.Repeat([]byte("0123456789"), 1<<20)}},
	} {
		r.ok(r.sender(queue).SendAMQPAnnotatedMessage(r.ctx, &sb.AMQPAnnotatedMessage{Body: body}, nil))
		require.Equal(t, body, r.take(receiver, 1)[0].RawAMQPMessage.Body)
	}
}

// Between calls this SDK releases what its leftover credit brings.
func TestReleasedMessagesKeepTheirCount(t *testing.T) {
	r := newRig(t)
	queue := r.queue(admin.QueueProperties{MaxDeliveryCount: to.Ptr[int32](1)})
	receiver := r.receiver(queue, nil)
	r.send(queue, text("first"))
	_, err := receiver.ReceiveMessages(r.ctx, 50, nil)
	r.ok(err)
	for number := range 20 {
		r.send(queue, text(strconv.Itoa(number)))
	}
	for _, message := range r.take(receiver, 20) {
		require.Equal(t, uint32(1), message.DeliveryCount)
	}
}

func TestPeekingLeavesAndDeletingTakes(t *testing.T) {
	r := newRig(t)
	queue := r.queue(admin.QueueProperties{})
	r.send(queue, text("a"), text("b"))
	receiver := r.receiver(queue, &sb.ReceiverOptions{ReceiveMode: sb.ReceiveModeReceiveAndDelete})
	require.Equal(t, []string{"a", "b"}, r.peek(receiver))
	require.Equal(t, []string{"a", "b"}, texts(r.take(receiver, 2)))
	require.Empty(t, r.peek(receiver))
}

func TestALockIsRenewedAndThenLost(t *testing.T) {
	r := newRig(t)
	queue := r.queue(admin.QueueProperties{LockDuration: to.Ptr("PT2S")})
	r.send(queue, text("slow"))
	receiver := r.receiver(queue, nil)
	message := r.take(receiver, 1)[0]
	before := *message.LockedUntil
	r.ok(receiver.RenewMessageLock(r.ctx, message, nil))
	require.False(t, message.LockedUntil.Before(before))
	require.Equal(t, uint32(2), r.take(receiver, 1)[0].DeliveryCount)
	r.requireCode(receiver.CompleteMessage(r.ctx, message, nil), sb.CodeLockLost)
}

func TestADeferredMessageIsSettledByItsNumber(t *testing.T) {
	r := newRig(t)
	queue := r.queue(admin.QueueProperties{})
	r.send(queue, text("a"))
	receiver := r.receiver(queue, nil)
	r.ok(receiver.DeferMessage(r.ctx, r.take(receiver, 1)[0], nil))
	deferred, err := receiver.ReceiveDeferredMessages(r.ctx, []int64{1}, nil)
	r.ok(err)
	require.Equal(t, sb.MessageStateDeferred, deferred[0].State)
	r.ok(receiver.CompleteMessage(r.ctx, deferred[0], nil))
	require.Empty(t, r.peek(receiver))
}

func TestScheduledMessagesComeWhenDueUnlessCancelled(t *testing.T) {
	r := newRig(t)
	queue := r.queue(admin.QueueProperties{})
	sender := r.sender(queue)
	due := time.Now().Add(time.Second).Truncate(time.Millisecond)
	numbers, err := sender.ScheduleMessages(r.ctx, []*sb.Message{text("never")}, due.Add(time.Hour), nil)
	r.ok(err)
	_, err = sender.ScheduleMessages(r.ctx, []*sb.Message{text("soon")}, due, nil)
	r.ok(err)
	r.ok(sender.CancelScheduledMessages(r.ctx, numbers, nil))
	receiver := r.receiver(queue, nil)
	require.Equal(t, []string{"soon"}, texts(r.take(receiver, 1)))
	require.Greater(t, time.Since(due), -5*time.Millisecond)
	require.Equal(t, []string{"soon"}, r.peek(receiver))
}

func TestSessionsKeepOrderStateAndOneHolder(t *testing.T) {
	r := newRig(t)
	queue := r.queue(admin.QueueProperties{RequiresSession: to.Ptr(true)})
	for _, body := range []string{"a0", "b0", "a1"} {
		r.send(queue, &sb.Message{Body: []byte(body), SessionID: to.Ptr(body[:1])})
	}
	session, err := r.client.AcceptSessionForQueue(r.ctx, queue, "a", nil)
	r.ok(err)
	r.ok(session.SetSessionState(r.ctx, []byte("half way"), nil))
	r.ok(session.RenewSessionLock(r.ctx, nil))
	state, err := session.GetSessionState(r.ctx, nil)
	r.ok(err)
	require.Equal(t, "half way", string(state))
	peeked, err := session.PeekMessages(r.ctx, 10, nil)
	r.ok(err)
	require.Equal(t, []string{"a0", "a1"}, texts(peeked))

	first := r.take(session, 2)[0]
	r.ok(session.DeferMessage(r.ctx, first, nil))
	deferred, err := session.ReceiveDeferredMessages(r.ctx, []int64{*first.SequenceNumber}, nil)
	r.ok(err)
	r.ok(session.CompleteMessage(r.ctx, deferred[0], nil))

	_, err = r.client.AcceptSessionForQueue(r.ctx, queue, "a", nil)
	require.ErrorContains(t, err, "session-cannot-be-locked")
	next, err := r.client.AcceptNextSessionForQueue(r.ctx, queue, nil)
	r.ok(err)
	require.Equal(t, "b", next.SessionID())
}

func TestAFailedForwardIsInTheTransferDLQ(t *testing.T) {
	r := newRig(t)
	target := r.queue(admin.QueueProperties{})
	queue := r.queue(admin.QueueProperties{ForwardTo: &target})
	_, err := r.admin.DeleteQueue(r.ctx, target, nil)
	r.ok(err)
	r.send(queue, text("stranded"))
	dead := r.take(r.receiver(queue, &sb.ReceiverOptions{SubQueue: sb.SubQueueTransfer}), 1)[0]
	require.Equal(t, "TransferDestinationNotFound", *dead.DeadLetterReason)
}

func TestMessagesPassOverTLSAndWebSockets(t *testing.T) {
	dial := func(ctx context.Context, args sb.NewWebSocketConnArgs) (net.Conn, error) {
		socket, _, err := websocket.Dial(ctx, args.Host, &websocket.DialOptions{
			Subprotocols: []string{"amqp"},
			HTTPClient:   &http.Client{Transport: &http.Transport{TLSClientConfig: trust(t)}},
		})
		if err != nil {
			return nil, err
		}
		return websocket.NetConn(context.Background(), socket, websocket.MessageBinary), nil
	}
	for _, options := range []*sb.ClientOptions{{TLSConfig: trust(t)}, {NewWebSocketConn: dial}} {
		r := newRig(t)
		r.connect(strings.Replace(connectionString, ";UseDevelopmentEmulator=true", "", 1), options)
		queue := r.queue(admin.QueueProperties{})
		r.send(queue, text("secret"))
		require.Equal(t, []string{"secret"}, texts(r.take(r.receiver(queue, nil), 1)))
	}
}

func TestBadInputGivesTheMatchingError(t *testing.T) {
	r := newRig(t)
	r.requireCode(r.sender("missing").SendMessage(r.ctx, text("x"), nil), sb.CodeNotFound)
	queue := r.queue(admin.QueueProperties{})
	err := r.sender(queue).SendMessage(r.ctx, &sb.Message{Body: make([]byte, 2<<20)}, nil)
	require.ErrorIs(t, err, sb.ErrMessageTooLarge)
	r.connect(strings.Replace(connectionString, "SharedAccessKey=", "SharedAccessKey=wrong", 1), nil)
	r.requireCode(r.sender(queue).SendMessage(r.ctx, text("x"), nil), sb.CodeUnauthorizedAccess)
}

func TestAnAnnotatedMessageComesBackAsItWasWritten(t *testing.T) {
	r := newRig(t)
	queue := r.queue(admin.QueueProperties{})
	created := time.UnixMilli(1700000000123)
	r.ok(r.sender(queue).SendAMQPAnnotatedMessage(r.ctx, &sb.AMQPAnnotatedMessage{
		Header:              &sb.AMQPAnnotatedMessageHeader{FirstAcquirer: true},
		DeliveryAnnotations: map[any]any{"x-hop": "one"},
		Properties: &sb.AMQPAnnotatedMessageProperties{
			CreationTime: &created, AbsoluteExpiryTime: to.Ptr(created.Add(time.Hour)),
		},
		Body: sb.AMQPAnnotatedMessageBody{Value: "x"},
	}, nil))
	receiver := r.receiver(queue, nil)
	message := r.take(receiver, 1)[0]
	raw := message.RawAMQPMessage
	require.True(t, raw.Header.FirstAcquirer)
	require.Equal(t, "one", raw.DeliveryAnnotations["x-hop"])
	require.EqualValues(t, message.LockToken, raw.DeliveryAnnotations["x-opt-lock-token"])
	require.WithinDuration(t, created, *raw.Properties.CreationTime, 0)
	require.WithinDuration(t, created.Add(time.Hour), *raw.Properties.AbsoluteExpiryTime, 0)
	require.Nil(t, message.EnqueuedSequenceNumber)
	r.ok(receiver.RenewMessageLock(r.ctx, message, nil))
}

func TestAReasonThatIsANumberComesAsTextSinceTheSDKWouldPanic(t *testing.T) {
	r := newRig(t)
	queue := r.queue(admin.QueueProperties{})
	r.send(queue, text("x"))
	receiver := r.receiver(queue, nil)
	r.ok(receiver.DeadLetterMessage(r.ctx, r.take(receiver, 1)[0],
		&sb.DeadLetterOptions{PropertiesToModify: map[string]any{"DeadLetterReason": 42}}))
	dead := r.receiver(queue, &sb.ReceiverOptions{SubQueue: sb.SubQueueDeadLetter})
	require.Equal(t, []string{"x"}, r.peek(dead))
	require.Equal(t, "42", *r.take(dead, 1)[0].DeadLetterReason)
}

func TestLinksCarryOnThroughARestart(t *testing.T) {
	r := newRig(t)
	r.connect(connectionString, &sb.ClientOptions{RetryOptions: sb.RetryOptions{RetryDelay: 100 * time.Millisecond}})
	queue := r.queue(admin.QueueProperties{})
	sender, receiver := r.sender(queue), r.receiver(queue, nil)
	r.ok(sender.SendMessage(r.ctx, text("before"), nil))
	require.Equal(t, []string{"before"}, r.peek(receiver))
	answer, err := http.Post(os.Getenv("NIXIE_RESTART_URL"), "", nil)
	r.ok(err)
	r.ok(answer.Body.Close())
	r.ok(sender.SendMessage(r.ctx, text("after"), nil))
	require.Equal(t, []string{"before", "after"}, texts(r.take(receiver, 2)))
}
