#include "tools/nixie/serve/profile.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/error.h"
#include "net/file.h"

enum { FILE_BYTES_MAX = 17 << 10 };

enum { FILE_KEY, FILE_CERTIFICATE, FILE_NAMES };

/* The certificate comes after its key, as when an authority is made. */
static const struct {
    const char *name;
    mode_t mode;
} files[] = {
    [FILE_KEY] = {"tls/ca-key.pem", 0600},
    [FILE_CERTIFICATE] = {"tls/ca.pem", 0644},
    [FILE_NAMES] = {"tls/hostnames", 0644},
};

static const char *path_of(const struct server *server, const char *name, char path[PATH_MAX])
{
    (void)snprintf(path, PATH_MAX, "%s/%s", server->options->broker.data_path, name);
    return path;
}

/* Absent if there is no such file. */
static struct nixie_bytes read_file(const struct server *server, size_t which,
                                    char text[FILE_BYTES_MAX + 1])
{
    char path[PATH_MAX];
    const int file = open(path_of(server, files[which].name, path), O_RDONLY | O_CLOEXEC);
    const ssize_t size = file >= 0 ? read(file, text, FILE_BYTES_MAX) : -1;
    if (file >= 0) {
        close(file);
    }
    text[size > 0 ? size : 0] = '\0';
    return size >= 0 ? bytes_of(text, (size_t)size) : BYTES_ABSENT;
}

static void add_name(struct server *server, const char *name)
{
    for (size_t i = 0; i < server->more_name_count; i++) {
        if (strcasecmp(server->more_names[i], name) == 0) {
            return;
        }
    }
    if (server->more_name_count < MORE_NAMES_MAX && host_is_well_formed(name)) {
        (void)snprintf(server->more_names[server->more_name_count++], HOST_BYTES, "%s", name);
    }
}

void profile_gather_names(struct server *server, const struct node_status *status)
{
    server->more_name_count = 0;
    for (size_t i = 0; i < server->options->host_name_count; i++) {
        add_name(server, server->options->host_names[i]);
    }
    for (size_t i = 0; i < status->replica.member_count; i++) {
        char host[HOST_BYTES];
        uint16_t port = 0;
        if (address_split(status->replica.members[i].member.address, host, &port)) {
            add_name(server, host);
        }
    }
    char text[FILE_BYTES_MAX + 1];
    read_file(server, FILE_NAMES, text);
    for (char *rest = text, *name; (name = strsep(&rest, "\n")) != NULL;) {
        add_name(server, name);
    }
}

bool profile_has_authority(const struct server *server)
{
    char path[PATH_MAX];
    return access(path_of(server, files[FILE_CERTIFICATE].name, path), F_OK) == 0;
}

void profile_write(const struct server *server, struct buffer *profile)
{
    char text[FILE_BYTES_MAX + 1];
    struct buffer names = {0};
    for (size_t i = 0; i < server->more_name_count; i++) {
        buffer_printf(&names, "%s\n", server->more_names[i]);
    }
    pack_bytes(profile, nixie_text(server->key.primary));
    pack_bytes(profile, read_file(server, FILE_KEY, text));
    pack_bytes(profile, read_file(server, FILE_CERTIFICATE, text));
    pack_bytes(profile, buffer_bytes(&names));
    buffer_free(&names);
}

static bool store_file(const struct server *server, size_t which, struct nixie_bytes content,
                       struct nixie_error *error)
{
    char text[FILE_BYTES_MAX + 1];
    char path[PATH_MAX];
    if (content.size == 0 || bytes_equal(content, read_file(server, which, text))) {
        return true;
    }
    if (mkdir(path_of(server, "tls", path), 0755) != 0 && errno != EEXIST) {
        return FAIL(error, NIXIE_SYSTEM, "cannot create %s: %s", path, strerror(errno));
    }
    if (which == FILE_KEY) {
        unlink(path_of(server, files[FILE_CERTIFICATE].name, path)); /* It is of another key. */
    }
    return file_replace(path_of(server, files[which].name, path), content, files[which].mode,
                        error);
}

bool profile_adopt(struct server *server, struct nixie_bytes profile, struct nixie_error *error)
{
    struct unpacker in = unpacker_of(profile);
    struct nixie_key key = {0};
    struct nixie_bytes contents[COUNT_OF(files)];
    unpack_text(&in, key.primary, sizeof key.primary);
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        contents[i] = unpack_bytes(&in);
    }
    if (in.failed) {
        return FAIL(error, NIXIE_INVALID, "the leader's profile is malformed");
    }
    server->key = key;
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        if (!store_file(server, i, contents[i], error)) {
            return false;
        }
    }
    return true;
}
