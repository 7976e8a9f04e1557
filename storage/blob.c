#include "storage/blob.h"

#include "storage/folder.h"

#include <endian.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* RocksDB's layout of a blob file: a header, records, a footer. */
enum { BLOB_HEADER_BYTES = 30, BLOB_FOOTER_BYTES = 32 };

struct __attribute__((packed)) blob_record {
    uint64_t key_size, value_size, expiration;
    uint32_t head_checksum, checksum;
    struct __attribute__((packed)) {
        uint8_t family;
        uint64_t owner, number; /* Big-endian. */
    } key;
};

struct path blob_path(const char *folder, uint64_t number)
{
    char name[32];
    (void)snprintf(name, sizeof name, "%06" PRIu64 BLOB_SUFFIX, number);
    return path_join(folder, name);
}

bool blob_visit(int file, blob_visitor *visit, void *context)
{
    const uint64_t size = (uint64_t)lseek(file, 0, SEEK_END);
    uint64_t at = BLOB_HEADER_BYTES;
    while (at + BLOB_FOOTER_BYTES != size) {
        struct blob_record record;
        if (!file_read_at(file, &record, sizeof record, at) ||
            record.key_size != sizeof record.key || record.value_size > size ||
            record.key.family != FAMILY_BODIES) {
            return false;
        }
        const struct row_key key = {FAMILY_BODIES, be64toh(record.key.owner),
                                    be64toh(record.key.number)};
        if (!visit(context, key, at + sizeof record, record.value_size)) {
            return false;
        }
        at += sizeof record + record.value_size;
    }
    return true;
}

/* RocksDB's C interface does not offer its CRC-32C, and only a salvage needs it. */
static uint32_t extend_crc(uint32_t crc, const uint8_t *data, size_t size)
{
    uint32_t table[256];
    for (uint32_t byte = 0; byte < 256; byte++) {
        table[byte] = byte;
        for (int bit = 0; bit < 8; bit++) {
            table[byte] = (table[byte] >> 1) ^ (table[byte] & 1 ? 0x82f63b78 : 0);
        }
    }
    crc = ~crc;
    for (size_t at = 0; at < size; at++) {
        crc = table[(crc ^ data[at]) & 0xff] ^ (crc >> 8);
    }
    return ~crc;
}

bool blob_read(int file, uint64_t offset, uint8_t *out, size_t size)
{
    struct blob_record record;
    if (!file_read_at(file, &record, sizeof record, offset - sizeof record) ||
        !file_read_at(file, out, size, offset)) {
        return false;
    }
    const uint32_t crc =
        extend_crc(extend_crc(0, (const uint8_t *)&record.key, sizeof record.key), out, size);
    return record.checksum == ((crc >> 15) | (crc << 17)) + 0xa282ead8; /* RocksDB's mask. */
}

struct blob_search {
    struct row_key key;
    bool found;
};

static bool is_another(void *context, struct row_key key, uint64_t offset, size_t size)
{
    (void)offset, (void)size;
    struct blob_search *search = context;
    search->found = key.owner == search->key.owner && key.number == search->key.number;
    return !search->found;
}

void blob_find(const char *folder, struct row_key key, struct path *path)
{
    const struct file_numbers blobs = folder_numbers(folder, "", BLOB_SUFFIX);
    struct blob_search search = {key, false};
    for (size_t at = 0; at < blobs.count && !search.found; at++) {
        const struct path candidate = blob_path(folder, blobs.numbers[at]);
        const int file = open(candidate.text, O_RDONLY | O_CLOEXEC);
        if (file < 0) {
            continue;
        }
        if (!blob_visit(file, is_another, &search)) {
            *path = candidate;
        }
        close(file);
    }
    free(blobs.numbers);
}
