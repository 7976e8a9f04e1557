#include "net/amqp/sasl.h"

#include "core/base/error.h"
#include "net/amqp/access.h"
#include "net/amqp/output.h"

enum { OUTCOME_OK, OUTCOME_AUTH };

#define MSSBCBS BYTES("MSSBCBS") /* ANONYMOUS by the only name that the .NET SDK takes. */
#define ANONYMOUS BYTES("ANONYMOUS")
#define PLAIN BYTES("PLAIN")

void amqp_sasl_encode_offer(struct amqp_writer *writer)
{
    const size_t start = amqp_frame_begin(writer, AMQP_FRAME_SASL, 0);
    const struct amqp_mark fields = amqp_begin_composite(writer, AMQP_SASL_MECHANISMS);
    const struct amqp_mark mechanisms = amqp_begin_array(writer, AMQP_CODE_SYMBOL8);
    amqp_write_element_bytes(writer, AMQP_CODE_SYMBOL8, MSSBCBS);
    amqp_write_element_bytes(writer, AMQP_CODE_SYMBOL8, ANONYMOUS);
    amqp_write_element_bytes(writer, AMQP_CODE_SYMBOL8, PLAIN);
    amqp_end(writer, mechanisms);
    amqp_end(writer, fields);
    amqp_frame_end(writer, start, 0);
}

void amqp_sasl_offer(struct amqp_connection *connection)
{
    amqp_output_bytes(connection, AMQP_SASL_HEADER);
    struct amqp_writer writer = amqp_output_begin(connection);
    amqp_sasl_encode_offer(&writer);
    amqp_output_end(connection);
    connection->phase = AMQP_AWAITS_SASL_INIT;
}

void amqp_sasl_encode_outcome(struct amqp_writer *writer, bool accepted)
{
    const size_t start = amqp_frame_begin(writer, AMQP_FRAME_SASL, 0);
    const struct amqp_mark fields = amqp_begin_composite(writer, AMQP_SASL_OUTCOME);
    amqp_write_ubyte(writer, accepted ? OUTCOME_OK : OUTCOME_AUTH);
    amqp_write_null(writer);
    amqp_end(writer, fields);
    amqp_frame_end(writer, start, 0);
}

/* Cuts off, and returns, what stands before the next NUL. */
static struct nixie_bytes take_part(struct nixie_bytes *rest)
{
    const uint8_t *nul = rest->size > 0 ? memchr(rest->data, 0, rest->size) : NULL;
    if (nul == NULL) {
        return BYTES_ABSENT;
    }
    const struct nixie_bytes part = bytes_of(rest->data, (size_t)(nul - rest->data));
    *rest = bytes_of(nul + 1, rest->size - part.size - 1);
    return part;
}

/* The response is an identity, which is not used, a key's name and that key, with NULs between. */
static bool take_plain(struct amqp_connection *connection, struct nixie_bytes response,
                       struct nixie_error *error)
{
    take_part(&response);
    const struct nixie_bytes name = take_part(&response);
    struct grant grant;
    if (grant_from_key(name, response, amqp_access_keys(connection), &grant, error)) {
        return amqp_access_add(connection, &grant, error);
    }
    /* An outcome has no room for a reason, so this refusal waits for the client's open. */
    connection->key_has_emulator_flag = grant_key_has_emulator_flag(response);
    return connection->key_has_emulator_flag;
}

void amqp_sasl_take_init(struct amqp_connection *connection, struct amqp_reader *fields)
{
    const struct nixie_bytes mechanism = amqp_read_bytes(fields);
    const struct nixie_bytes response = amqp_read_bytes(fields);
    struct nixie_error error;
    bool accepted = true;
    if (bytes_equal(mechanism, PLAIN)) {
        accepted = take_plain(connection, response, &error);
    } else if (!bytes_equal(mechanism, MSSBCBS) && !bytes_equal(mechanism, ANONYMOUS)) {
        accepted = FAIL(&error, NIXIE_UNAUTHORIZED, "The SASL mechanism was not one on offer.");
    }
    /* Our next header waits for the client's: the JavaScript SDK stalls if it comes with this. */
    struct amqp_writer writer = amqp_output_begin(connection);
    amqp_sasl_encode_outcome(&writer, accepted);
    amqp_output_end(connection);
    if (accepted) {
        connection->phase = AMQP_AWAITS_HEADER_AFTER_SASL;
    } else {
        amqp_connection_hang_up(connection, error.text);
    }
}
