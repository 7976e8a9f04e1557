#include "core/message/writer.h"

struct buffer amqp_grown(struct buffer out, size_t size)
{
    buffer_reserve(&out, size);
    return out;
}

void amqp_write_float(struct amqp_writer *writer, float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    amqp_write_fixed(writer, AMQP_CODE_FLOAT, bits);
}

void amqp_write_double(struct amqp_writer *writer, double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    amqp_write_fixed(writer, AMQP_CODE_DOUBLE, bits);
}

static void write_code(struct amqp_writer *writer, uint8_t code)
{
    amqp_write_encoded(writer, bytes_of(&code, 1), 0);
}

void amqp_write_uuid(struct amqp_writer *writer, const uint8_t uuid[AMQP_UUID_BYTES])
{
    write_code(writer, AMQP_CODE_UUID);
    amqp_write_encoded(writer, bytes_of(uuid, AMQP_UUID_BYTES), 1);
}

void amqp_write_item(struct amqp_writer *writer, const struct amqp_item *item)
{
    if (item->descriptor.data != NULL) {
        write_code(writer, AMQP_CODE_DESCRIBED);
        amqp_write_encoded(writer, item->descriptor, 0);
    }
    if (item->type == AMQP_DESCRIBED) {
        amqp_write_encoded(writer, item->bytes, 1);
        return;
    }
    write_code(writer, item->code);
    amqp_write_element_bytes(writer, item->code, item->bytes);
}

void amqp_write_descriptor_name(struct amqp_writer *writer, struct nixie_bytes name)
{
    write_code(writer, AMQP_CODE_DESCRIBED);
    amqp_write_symbol(writer, name);
    writer->count--;
}

struct amqp_mark amqp_begin_array(struct amqp_writer *writer, uint8_t element_code)
{
    const struct amqp_mark mark = amqp_begin(writer, AMQP_CODE_ARRAY8);
    write_code(writer, element_code);
    return mark;
}

static void write_number(struct amqp_writer *writer, uint64_t bits, size_t width)
{
    uint8_t bytes[sizeof bits];
    amqp_store(bytes, bits, width);
    amqp_write_encoded(writer, bytes_of(bytes, width), 0);
}

void amqp_write_element(struct amqp_writer *writer, uint8_t code, uint64_t bits)
{
    write_number(writer, bits, amqp_fixed_width(code));
    writer->count++;
}

void amqp_write_element_bytes(struct amqp_writer *writer, uint8_t code, struct nixie_bytes bytes)
{
    if (code >= AMQP_CODE_BINARY8) {
        write_number(writer, bytes.size, amqp_size_width(code));
    }
    amqp_write_encoded(writer, bytes, 1);
}

static void end_wide(struct amqp_writer *writer, size_t offset)
{
    const size_t size = writer->out->size - offset - 3;
    if (amqp_claim(writer, 6) == NULL) {
        return;
    }
    uint8_t *head = writer->out->data + offset;
    memmove(head + 9, head + 3, size);
    *head |= AMQP_CODE_WIDE;
    amqp_store(amqp_store(head + 1, size + 4, 4), writer->count, 4);
}

struct buffer amqp_widened(struct buffer out, bool fixed, uint32_t count, size_t offset)
{
    end_wide(&(struct amqp_writer){&out, count, fixed}, offset);
    return out;
}
