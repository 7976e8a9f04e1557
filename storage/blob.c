#include "storage/blob.h"

#include "storage/database.h"

#include <dirent.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

/* RocksDB's layout of a blob file: a header, records, a footer. */
enum { BLOB_HEADER_BYTES = 30, BLOB_FOOTER_BYTES = 32 };

struct __attribute__((packed)) blob_record {
    uint64_t key_size, value_size, expiration;
    uint32_t head_checksum, checksum;
    char key[DATABASE_KEY_BYTES];
};

enum finding { BLOB_LACKS_KEY, BLOB_IS_BROKEN, BLOB_HOLDS_KEY };

static enum finding search(int file, const char *key)
{
    const uint64_t size = (uint64_t)lseek(file, 0, SEEK_END);
    uint64_t at = BLOB_HEADER_BYTES;
    while (at + BLOB_FOOTER_BYTES != size) {
        struct blob_record record;
        if (!file_read_at(file, &record, sizeof record, at) ||
            record.key_size != sizeof record.key || record.value_size > size ||
            record.key[0] != FAMILY_BODIES) {
            return BLOB_IS_BROKEN;
        }
        if (memcmp(record.key, key, sizeof record.key) == 0) {
            return BLOB_HOLDS_KEY;
        }
        at += sizeof record + record.value_size;
    }
    return BLOB_LACKS_KEY;
}

void blob_find(const char *folder, const char *key, struct path *path)
{
    DIR *entries = opendir(folder);
    if (entries == NULL) {
        return;
    }
    enum finding best = BLOB_LACKS_KEY;
    for (const struct dirent *entry; best != BLOB_HOLDS_KEY && (entry = readdir(entries));) {
        const struct path candidate = path_join(folder, entry->d_name);
        const int file =
            strstr(entry->d_name, ".blob") ? open(candidate.text, O_RDONLY | O_CLOEXEC) : -1;
        if (file < 0) {
            continue;
        }
        const enum finding finding = search(file, key);
        close(file);
        if (finding > best) {
            best = finding;
            *path = candidate;
        }
    }
    closedir(entries);
}
