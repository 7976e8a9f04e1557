/* AMQP values: any bytes can be walked, and a value that passes the check survives a copy. */
#include "core/message/value.h"
#include "tests/fuzz/fuzz.h"
#include "tests/message/samples.h"

void fuzz_make_seeds(void)
{
    struct buffer value = {0};
    for (uint64_t seed = 0; seed < 200; seed++) {
        uint64_t random = seed;
        struct amqp_writer writer = amqp_writer_of(&value);
        value.size = 0;
        sample_value(&writer, &random, 3);
        fuzz_seed(buffer_bytes(&value));
    }
    buffer_free(&value);
}

void fuzz_one(struct nixie_bytes input)
{
    const struct amqp_item item = amqp_item_of(input);
    const bool sound = amqp_check(&item);
    (void)amqp_descriptor(&item);
    (void)amqp_find(&item, BYTES("key"));

    struct buffer copy = {0};
    struct amqp_writer writer = amqp_writer_of(&copy);
    const bool rewritten = sample_rewrite(&writer, &item, 2 * AMQP_DEPTH_MAX);
    if (sound) {
        const struct amqp_item again = amqp_item_of(buffer_bytes(&copy));
        ASSERT(rewritten && again.encoded.size == copy.size);
        ASSERT(again.type == item.type && amqp_check(&again));

        copy.size = 0;
        const struct nixie_value value = amqp_to_value(&item);
        amqp_write_value(&writer, &value);
        const struct amqp_item converted = amqp_item_of(buffer_bytes(&copy));
        ASSERT(amqp_check(&converted) && amqp_to_value(&converted).type == value.type);
    }
    buffer_free(&copy);
}
