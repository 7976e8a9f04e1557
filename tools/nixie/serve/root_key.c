#include "tools/nixie/serve/root_key.h"

#include <limits.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <stdio.h>

#include "core/base/bytes.h"
#include "core/base/error.h"
#include "net/file.h"
#include "net/log.h"

enum { VALUE_BYTES = sizeof((struct nixie_key){0}.primary), RANDOM_BYTES = 32 };

static bool equal(const char *a, const char *b)
{
    return strcmp(a, b) == 0;
}

bool root_key_check(const char *given, struct nixie_error *error)
{
    if (given != NULL && strlen(given) >= VALUE_BYTES) {
        return FAIL(error, NIXIE_INVALID, "NIXIE_ROOT_KEY is longer than %d characters",
                    VALUE_BYTES - 1);
    }
    for (const char *at = given; at != NULL && *at != '\0'; at++) {
        if (*at <= ' ' || *at > '~' || *at == ';') {
            return FAIL(error, NIXIE_INVALID,
                        "NIXIE_ROOT_KEY must be printable ASCII, with no space or semicolon");
        }
    }
    return true;
}

static bool call(struct nixie_port *port, struct nixie_request *request, struct nixie_error *error)
{
    return nixie_call(port, request) == NIXIE_OK ||
           FAIL(error, request->error.status, "the root key: %s", request->error.text);
}

bool root_key_read(struct nixie_port *port, struct nixie_key *key, struct nixie_error *error)
{
    *key = (struct nixie_key){0};
    struct nixie_request request = {.op = NIXIE_OP_LIST_KEYS};
    const bool listed = call(port, &request, error);
    for (size_t i = 0; listed && i < request.key.count; i++) {
        if (bytes_equal_folded(nixie_text(request.key.keys[i].name), BYTES(ROOT_KEY_NAME))) {
            *key = request.key.keys[i];
        }
    }
    nixie_request_release(port, &request);
    return listed;
}

static bool put(struct nixie_port *port, const struct nixie_key *key, struct nixie_error *error)
{
    struct nixie_request request = {.op = NIXIE_OP_PUT_KEY,
                                    .key = {.mode = NIXIE_CREATE_OR_UPDATE, .key = key}};
    const bool done = call(port, &request, error);
    nixie_request_release(port, &request);
    return done;
}

static void set(char *value, const char *text)
{
    (void)snprintf(value, VALUE_BYTES, "%s", text);
}

static void generate(char *value)
{
    uint8_t random[RANDOM_BYTES];
    const int made = RAND_priv_bytes(random, sizeof random);
    ASSERT(made == 1);
    EVP_EncodeBlock((uint8_t *)value, random, sizeof random);
}

/* Decides on the key, and on what the file is to remember. */
static void choose(struct nixie_key *key, char *remembered, const char *given, bool development)
{
    const bool is_real = key->primary[0] != '\0' && !equal(key->primary, DEVELOPMENT_KEY);
    if (development) {
        if (is_real) {
            set(remembered, key->primary); /* For the next start without --dev. */
        }
        set(key->primary, DEVELOPMENT_KEY);
        return;
    }
    if (equal(key->secondary, DEVELOPMENT_KEY)) {
        key->secondary[0] = '\0';
    }
    if (given != NULL && is_real && !equal(key->primary, given)) {
        if (equal(remembered, given)) {
            log_event(NIXIE_LOG_WARNING, "root_key",
                      "the root key was changed after NIXIE_ROOT_KEY set it, and stays changed; "
                      "unset the variable or give it a new value");
            return;
        }
        log_event(NIXIE_LOG_WARNING, "root_key", "NIXIE_ROOT_KEY replaces the former root key");
    }
    if (given != NULL) {
        set(key->primary, given);
    } else if (!is_real) {
        /* A key that was deleted does not come back; one that --dev stood in for does. */
        if (key->primary[0] == '\0' || remembered[0] == '\0' ||
            equal(remembered, DEVELOPMENT_KEY)) {
            generate(remembered);
        }
        set(key->primary, remembered);
    }
    set(remembered, key->primary);
}

static bool remember(const char *path, const char *before, const char *value,
                     struct nixie_error *error)
{
    char line[VALUE_BYTES + 1];
    (void)snprintf(line, sizeof line, "%s\n", value);
    return equal(before, value) || file_replace(path, nixie_text(line), 0600, error);
}

bool root_key_install(struct nixie_port *port, const char *data_path, const char *given,
                      bool development, struct nixie_key *key, struct nixie_error *error)
{
    struct nixie_key stored;
    if (!root_key_read(port, &stored, error)) {
        return false;
    }
    char path[PATH_MAX];
    char before[VALUE_BYTES];
    char remembered[VALUE_BYTES];
    (void)snprintf(path, sizeof path, "%s/root-key", data_path);
    file_read_line(path, before, sizeof before);
    set(remembered, before);

    *key = stored;
    set(key->name, ROOT_KEY_NAME);
    key->rights = NIXIE_RIGHT_SEND | NIXIE_RIGHT_LISTEN | NIXIE_RIGHT_MANAGE;
    choose(key, remembered, given, development);
    const bool same = equal(key->primary, stored.primary) &&
                      equal(key->secondary, stored.secondary) && key->rights == stored.rights;

    /* A crash between the two steps must neither lose the real key nor make a new value look like a
     * stale one. */
    if (development) {
        return remember(path, before, remembered, error) && (same || put(port, key, error));
    }
    return (same || put(port, key, error)) && remember(path, before, remembered, error);
}
