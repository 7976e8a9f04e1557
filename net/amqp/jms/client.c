/* What a JMS client and the broker tell each other when a connection opens. */
#include "net/amqp/jms/state.h"

#define IDLE_PROPERTY(kind) BYTES("com.microsoft:" kind "-auto-delete-on-idle-duration-in-seconds")

static int64_t read_seconds(const struct amqp_item *properties, struct nixie_bytes name)
{
    const struct amqp_item value = amqp_find(properties, name);
    return amqp_is_integer(&value) ? amqp_integer(&value) : 0;
}

void amqp_jms_read_open(struct amqp_jms_client *client, const struct amqp_open *open)
{
    const struct amqp_item properties = amqp_item_of(open->properties);
    const struct amqp_item provider =
        amqp_find(&properties, BYTES("com.microsoft:is-client-provider"));
    *client = (struct amqp_jms_client){
        .is_jms = amqp_has_capability(open->desired, BYTES("SHARED-SUBS")),
        .expects_creation = provider.type == AMQP_BOOLEAN && amqp_integer(&provider),
        .id_hash = bytes_hash(open->container_id, 1),
        .queue_idle_s = read_seconds(&properties, IDLE_PROPERTY("queue")),
        .topic_idle_s = read_seconds(&properties, IDLE_PROPERTY("topic")),
        .subscription_idle_s = read_seconds(&properties, IDLE_PROPERTY("subscriber")),
    };
    const struct nixie_bytes id = bytes_prefix(open->container_id, AMQP_JMS_ID_QUOTED_BYTES);
    if (id.size > 0) {
        memcpy(client->id, id.data, id.size);
    }
    list_init(&client->temporaries);
}

/* Not sole-connection-for-container: Spring gives all of its connections one client id. */
struct nixie_bytes amqp_jms_capabilities(const struct amqp_jms_client *client)
{
    const struct nixie_bytes symbols = BYTES("\xe0\x1f\x02\xa3\x10"
                                             "DELAYED_DELIVERY\x0b"
                                             "SHARED-SUBS");
    return client->is_jms ? symbols : BYTES_ABSENT;
}
