/* What JMS adds to a connection and to a link. docs/jms.md describes the mapping. */
#pragma once

#include "core/base/list.h"
#include "net/amqp/wire/performative.h"

enum { AMQP_JMS_ID_QUOTED_BYTES = 100 };

struct amqp_jms_client {
    bool is_jms;
    bool expects_creation; /* Azure's own JMS client, whose missing entities are made for it. */
    uint64_t id_hash;      /* Of its client id, */
    char id[AMQP_JMS_ID_QUOTED_BYTES + 1];                   /* which begins with this. */
    int64_t queue_idle_s, topic_idle_s, subscription_idle_s; /* AutoDeleteOnIdle; 0 for none. */
    struct list temporaries; /* The links that made its temporary queues and topics. */
    uint32_t temporary_count;
};

enum amqp_jms_purpose {
    AMQP_JMS_PLAIN,
    AMQP_JMS_CREATE,         /* The queue or topic is made if it is missing. */
    AMQP_JMS_MAKE_TEMPORARY, /* The queue or topic lasts as long as this link. */
    AMQP_JMS_SUBSCRIBE,      /* The link names a topic, and gets a subscription. */
    AMQP_JMS_UNSUBSCRIBE,
};

struct amqp_jms_link {
    enum amqp_jms_purpose purpose;
    bool searches;               /* A browser that is shown only some messages. */
    struct nixie_bytes selector; /* In the attach. Absent for none. */
    uint64_t claim_id;
    struct list in_temporaries;
};

void amqp_jms_read_open(struct amqp_jms_client *client, const struct amqp_open *open);

/* What our open offers it, encoded; absent for other clients. */
struct nixie_bytes amqp_jms_capabilities(const struct amqp_jms_client *client);
