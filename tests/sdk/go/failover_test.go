package conformance

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"testing"
	"time"

	sb "github.com/Azure/azure-sdk-for-go/sdk/messaging/azservicebus"
)

// This SDK's sender for tests/sdk/test_failover.py.
func TestFailover(t *testing.T) {
	path := os.Getenv("NIXIE_SENDS")
	if path == "" {
		t.Skip("it needs a cluster")
	}
	r := &rig{T: t, ctx: context.Background()}
	r.connect(connectionString, &sb.ClientOptions{RetryOptions: sb.RetryOptions{
		MaxRetries: 20, RetryDelay: 200 * time.Millisecond, MaxRetryDelay: time.Second,
	}})
	sender, err := r.client.NewSender("q", nil)
	r.ok(err)
	sends, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	r.ok(err)
	defer sends.Close()
	for number := 0; ; number++ {
		if _, err := os.Stat(path); err != nil {
			return
		}
		id, began := strconv.Itoa(number), time.Now()
		r.ok(sender.SendMessage(r.ctx, &sb.Message{Body: []byte(id), MessageID: &id}, nil))
		fmt.Fprintln(sends, began.UnixMilli(), time.Now().UnixMilli())
	}
}
