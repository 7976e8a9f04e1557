package conformance

import (
	"os"
	"testing"

	"github.com/Azure/azure-sdk-for-go/sdk/messaging/azservicebus/admin"
	"github.com/stretchr/testify/require"
)

// With no options, and the authority in SSL_CERT_FILE: all that a program such as Dapr allows.
func TestAzurePortNeedsNoOptions(t *testing.T) {
	r := newRig(t)
	queue := r.queue(admin.QueueProperties{})
	r.connect(os.Getenv("NIXIE_AZURE_CONNECTION_STRING"), nil)
	r.send(queue, text("hello"))
	require.Equal(t, []string{"hello"}, r.peek(r.receiver(queue, nil)))
}
