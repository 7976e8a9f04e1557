#include "core/broker/realm.h"

#include "core/broker/broker.h"
#include "core/catalog/catalog.h"

struct broker *realm_broker(struct realm *realm, uint32_t mailbox)
{
    ASSERT(mailbox <= realm_registrar(realm));
    return realm->brokers[mailbox];
}

void realm_set_disk_full(struct realm *realm, bool full)
{
    realm->disk_full = full;
}

void realm_destroy(struct realm *realm)
{
    for (uint32_t i = 0; i <= realm_registrar(realm); i++) {
        if (realm->brokers[i] != NULL) {
            broker_destroy(realm->brokers[i]);
        }
    }
    if (realm->catalog != NULL) {
        catalog_destroy(realm->catalog);
    }
    free(realm);
}
