package conformance

import (
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/to"
	sb "github.com/Azure/azure-sdk-for-go/sdk/messaging/azservicebus"
	"github.com/Azure/azure-sdk-for-go/sdk/messaging/azservicebus/admin"
	"github.com/stretchr/testify/require"
)

var moment = time.UnixMilli(1700000000123)

func TestExchangeSend(t *testing.T) {
	newRig(t).send("exchange", &sb.Message{
		Body: []byte{0, 1, 254, 255}, MessageID: to.Ptr("go"), Subject: to.Ptr("sujet é"),
		TimeToLive: to.Ptr(time.Hour),
		ApplicationProperties: map[string]any{
			"text": "é", "count": 7, "ratio": 0.5, "flag": true, "moment": moment,
		},
	})
}

func TestExchangeRead(t *testing.T) {
	r := newRig(t)
	receiver, err := r.client.NewReceiverForSubscription("exchange", "go", nil)
	r.ok(err)
	var senders []string
	for _, message := range r.take(receiver, 4) {
		senders = append(senders, message.MessageID)
		require.Equal(t, []byte{0, 1, 254, 255}, message.Body)
		require.Equal(t, "sujet é", *message.Subject)
		require.Equal(t, time.Hour, *message.TimeToLive)
		for name, value := range map[string]any{"text": "é", "count": 7, "ratio": 0.5, "flag": true} {
			require.EqualValues(t, value, message.ApplicationProperties[name])
		}
		require.True(t, moment.Equal(message.ApplicationProperties["moment"].(time.Time)))
	}
	require.ElementsMatch(t, []string{"go", "java", "javascript", "python"}, senders)
}

func TestExchangeRules(t *testing.T) {
	r := newRig(t)
	page, err := r.admin.NewListRulesPager("rules", "s", nil).NextPage(r.ctx)
	r.ok(err)
	values := page.Rules[1].Filter.(*admin.CorrelationFilter).ApplicationProperties
	require.Equal(t, int64(1<<53+1), values["large"])
	require.Equal(t, time.Date(2030, 1, 2, 3, 4, 5, 123456700, time.UTC), values["fine"])
	for _, rule := range page.Rules {
		_, err = r.admin.UpdateRule(r.ctx, "rules", "s", rule)
		r.ok(err)
	}
}
