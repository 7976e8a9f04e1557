#include "net/cluster/snapshot.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "net/log.h"

enum {
    CHUNK_BYTES = 1 << 20,
    SYNC_BYTES = 32 << 20, /* A sync of gigabytes at once would stall the journal's beside it. */
    INSPECT_MS = 600000,
};

struct file_stream {
    struct peer_link *link;
    struct buffer folder;
    int folder_descriptor;
    uint8_t *chunk;
    uint64_t size_bytes;
    struct nixie_error *error;
};

static bool fail_on_file(const struct file_stream *stream, const char *verb, const char *name)
{
    return FAIL(stream->error, NIXIE_SYSTEM, "cannot %s %s/%s: %s", verb,
                (const char *)stream->folder.data, name, strerror(errno));
}

static bool fail_on_link(const struct file_stream *stream)
{
    return FAIL(stream->error, NIXIE_SYSTEM, "the link broke");
}

static bool open_folder(struct file_stream *stream)
{
    stream->chunk = memory_allocate(CHUNK_BYTES);
    stream->folder_descriptor =
        open((const char *)stream->folder.data, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return stream->folder_descriptor >= 0 || fail_on_file(stream, "open", "");
}

static void close_folder(struct file_stream *stream)
{
    if (stream->folder_descriptor >= 0) {
        close(stream->folder_descriptor);
    }
    free(stream->chunk);
    buffer_free(&stream->folder);
}

static bool send_file(struct file_stream *stream, const char *name)
{
    struct file_header header = {0};
    struct stat status;
    const int file = openat(stream->folder_descriptor, name, O_RDONLY | O_CLOEXEC);
    bool ok = (file >= 0 && fstat(file, &status) == 0) || fail_on_file(stream, "open", name);
    if (ok) {
        ASSERT(strlen(name) < sizeof header.name);
        memcpy(header.name, name, strlen(name));
        header.size = (uint64_t)status.st_size;
        frame_put_file(&stream->link->frame, &header);
        ok = peer_link_write_frame(stream->link) || fail_on_link(stream);
    }
    uint64_t checksum = 0;
    for (uint64_t at = 0; ok && at < header.size; at += CHUNK_BYTES) {
        const size_t size = min_u64(header.size - at, CHUNK_BYTES);
        ok = (pread(file, stream->chunk, size, (off_t)at) == (ssize_t)size ||
              fail_on_file(stream, "read", name)) &&
             (peer_link_write(stream->link, stream->chunk, size) || fail_on_link(stream));
        checksum = bytes_hash(bytes_of(stream->chunk, size), checksum);
    }
    if (file >= 0) {
        close(file);
    }
    stream->size_bytes += header.size;
    return ok &&
           (peer_link_write(stream->link, &checksum, sizeof checksum) || fail_on_link(stream));
}

static bool send_files(struct file_stream *stream)
{
    DIR *entries = opendir((const char *)stream->folder.data);
    if (entries == NULL) {
        return fail_on_file(stream, "list", "");
    }
    bool ok = true;
    for (const struct dirent *entry; ok && (entry = readdir(entries)) != NULL;) {
        ok = entry->d_name[0] == '.' || send_file(stream, entry->d_name);
    }
    closedir(entries);
    frame_put_file(&stream->link->frame, &(struct file_header){0});
    return ok && ((peer_link_write_frame(stream->link) && peer_link_flush(stream->link)) ||
                  fail_on_link(stream));
}

static bool await_answer(const struct file_stream *stream)
{
    struct answer answer;
    socket_block(stream->link->socket.descriptor, INSPECT_MS);
    if (!peer_link_read_frame(stream->link) ||
        !frame_take_answer(buffer_bytes(&stream->link->frame), &answer)) {
        return fail_on_link(stream);
    }
    return answer.admission == ADMISSION_ACCEPTED ||
           FAIL(stream->error, NIXIE_SYSTEM, "%s", answer.text);
}

bool snapshot_send(struct peer_link *link, struct node *node, const struct peer_message *message,
                   struct nixie_error *error)
{
    struct file_stream stream = {.link = link, .folder_descriptor = -1, .error = error};
    log_event(NIXIE_LOG_INFO, "snapshot",
              "making one for %016" PRIx64 ", which lacks entries that the log no longer has",
              message->header.to);
    frame_put_message(&link->frame, message);
    const bool sent = (peer_link_write_frame(link) || fail_on_link(&stream)) &&
                      node_snapshot_make(node, &stream.folder, error) && open_folder(&stream) &&
                      send_files(&stream) && await_answer(&stream);
    if (sent) {
        log_event(NIXIE_LOG_INFO, "snapshot", "sent %" PRIu64 " MiB to %016" PRIx64,
                  stream.size_bytes / MIB, message->header.to);
    }
    close_folder(&stream);
    return sent;
}

static bool write_all(int file, const uint8_t *data, size_t size)
{
    for (ssize_t count = 0; size > 0; data += count, size -= (size_t)count) {
        count = write(file, data, size);
        if (count < 0) {
            return false;
        }
    }
    return true;
}

static bool receive_file(struct file_stream *stream, const struct file_header *header)
{
    const int file = openat(stream->folder_descriptor, header->name,
                            O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (file < 0) {
        return fail_on_file(stream, "create", header->name);
    }
    bool ok = true;
    uint64_t checksum = 0;
    for (uint64_t at = 0; ok && at < header->size; at += CHUNK_BYTES) {
        const size_t size = min_u64(header->size - at, CHUNK_BYTES);
        ok = (peer_link_read(stream->link, stream->chunk, size) || fail_on_link(stream)) &&
             ((write_all(file, stream->chunk, size) &&
               ((at + size) % SYNC_BYTES != 0 || fdatasync(file) == 0)) ||
              fail_on_file(stream, "write", header->name));
        checksum = bytes_hash(bytes_of(stream->chunk, size), checksum);
    }
    uint64_t expected = 0;
    ok = ok && (peer_link_read(stream->link, &expected, sizeof expected) || fail_on_link(stream)) &&
         (expected == checksum ||
          FAIL(stream->error, NIXIE_SYSTEM, "%s was damaged on its way", header->name)) &&
         (fdatasync(file) == 0 || fail_on_file(stream, "sync", header->name));
    close(file);
    stream->size_bytes += header->size;
    return ok;
}

static bool receive_files(struct file_stream *stream)
{
    for (struct file_header header;;) {
        if (!peer_link_read_frame(stream->link) ||
            !frame_take_file(buffer_bytes(&stream->link->frame), &header)) {
            return fail_on_link(stream);
        }
        if (header.name[0] == '\0') {
            return true;
        }
        if (!receive_file(stream, &header)) {
            return false;
        }
    }
}

bool snapshot_receive(struct peer_link *link, struct node *node, const struct greeting *greeting,
                      struct nixie_error *error)
{
    struct file_stream stream = {.link = link, .folder_descriptor = -1, .error = error};
    struct members members;
    struct peer_message *message = peer_link_read_frame(link)
                                       ? frame_take_message(buffer_bytes(&link->frame), greeting)
                                       : NULL;
    if (message == NULL) {
        return fail_on_link(&stream);
    }
    log_event(NIXIE_LOG_INFO, "snapshot", "receiving one from %s", greeting->address);
    const bool whole = node_snapshot_expect(node, &stream.folder, error) && open_folder(&stream) &&
                       receive_files(&stream) &&
                       node_snapshot_inspect(node, message, &members, error);
    /* First, since taking it starts this node anew. */
    struct answer answer = {.admission = whole ? ADMISSION_ACCEPTED : ADMISSION_REFUSED};
    (void)snprintf(answer.text, sizeof answer.text, "%.200s", whole ? "" : error->text);
    peer_link_answer(link, &answer);
    node_snapshot_came(node, whole ? message : NULL, &members);
    peer_message_destroy(message);
    close_folder(&stream);
    return whole;
}
