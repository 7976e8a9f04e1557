package conformance

import (
	"testing"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/to"
	sb "github.com/Azure/azure-sdk-for-go/sdk/messaging/azservicebus"
	"github.com/Azure/azure-sdk-for-go/sdk/messaging/azservicebus/admin"
	"github.com/stretchr/testify/require"
)

func TestAQueueIsCreatedReadUpdatedListedAndDeleted(t *testing.T) {
	r := newRig(t)
	queue := r.queue(admin.QueueProperties{LockDuration: to.Ptr("PT45S")})
	r.queue(admin.QueueProperties{})
	r.send(queue, text("a"), text("b"))
	read, err := r.admin.GetQueue(r.ctx, queue, nil)
	r.ok(err)
	require.Equal(t, "PT45S", *read.LockDuration)
	read.MaxDeliveryCount = to.Ptr[int32](4)
	updated, err := r.admin.UpdateQueue(r.ctx, queue, read.QueueProperties, nil)
	r.ok(err)
	require.Equal(t, int32(4), *updated.MaxDeliveryCount)
	counts, err := r.admin.GetQueueRuntimeProperties(r.ctx, queue, nil)
	r.ok(err)
	require.Equal(t, int32(2), counts.ActiveMessageCount)

	var names []string
	for pager := r.admin.NewListQueuesPager(&admin.ListQueuesOptions{MaxPageSize: 1}); pager.More(); {
		page, err := pager.NextPage(r.ctx)
		r.ok(err)
		for _, item := range page.Queues {
			names = append(names, item.QueueName)
		}
	}
	require.Contains(t, names, queue)

	_, err = r.admin.DeleteQueue(r.ctx, queue, nil)
	r.ok(err)
	read, err = r.admin.GetQueue(r.ctx, queue, nil)
	r.ok(err)
	require.Nil(t, read)
	_, err = r.admin.GetNamespaceProperties(r.ctx, nil)
	r.ok(err)
}

func TestRulesChooseAndChangeWhatASubscriptionGets(t *testing.T) {
	r := newRig(t)
	topic := newName()
	_, err := r.admin.CreateTopic(r.ctx, topic, nil)
	r.ok(err)
	large := &admin.SQLFilter{Expression: "total > @floor", Parameters: map[string]any{"@floor": int64(100)}}
	_, err = r.admin.CreateSubscription(r.ctx, topic, "picky", &admin.CreateSubscriptionOptions{
		Properties: &admin.SubscriptionProperties{DefaultRule: &admin.RuleProperties{
			Name: "large", Filter: large, Action: &admin.SQLAction{Expression: "SET tier = 'gold'"},
		}},
	})
	r.ok(err)
	_, err = r.admin.CreateRule(r.ctx, topic, "picky", &admin.CreateRuleOptions{
		Name: to.Ptr("urgent"), Filter: &admin.CorrelationFilter{Subject: to.Ptr("urgent")},
	})
	r.ok(err)
	page, err := r.admin.NewListRulesPager(topic, "picky", nil).NextPage(r.ctx)
	r.ok(err)
	require.Len(t, page.Rules, 2)
	require.Equal(t, large, page.Rules[0].Filter)

	r.send(topic,
		&sb.Message{Body: []byte("small"), ApplicationProperties: map[string]any{"total": 5}},
		&sb.Message{Body: []byte("large"), ApplicationProperties: map[string]any{"total": 500}},
		&sb.Message{Body: []byte("urgent"), Subject: to.Ptr("urgent")})
	receiver, err := r.client.NewReceiverForSubscription(topic, "picky", nil)
	r.ok(err)
	messages := r.take(receiver, 2)
	require.Equal(t, []string{"large", "urgent"}, texts(messages))
	require.Equal(t, "gold", messages[0].ApplicationProperties["tier"])
	counts, err := r.admin.GetSubscriptionRuntimeProperties(r.ctx, topic, "picky", nil)
	r.ok(err)
	require.Equal(t, int32(2), counts.ActiveMessageCount)
}
