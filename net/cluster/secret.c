#include "net/cluster/secret.h"

#include <errno.h>
#include <openssl/hmac.h>
#include <openssl/ssl.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/memory.h"

enum { SECRETS_MAX = 2, KEY_BYTES = 32, NAME_BYTES = 8, LINE_BYTES = 1024 };

struct shared_key {
    char name[2 * NAME_BYTES + 1]; /* It travels in the clear, and says which key is meant. */
    uint8_t key[KEY_BYTES];
};

struct shared_keys {
    struct shared_key each[SECRETS_MAX];
    size_t count;
};

struct secret {
    const char *path;
    SSL_CTX *context;
    pthread_mutex_t lock;
    struct shared_keys keys;
};

static void derive(const char *line, const char *purpose, uint8_t out[KEY_BYTES])
{
    const uint8_t *made = HMAC(EVP_sha256(), line, (int)strlen(line), (const uint8_t *)purpose,
                               strlen(purpose), out, NULL);
    ASSERT(made != NULL);
}

static bool take_line(struct shared_keys *keys, const char *line, const char *path,
                      struct nixie_error *error)
{
    if (strlen(line) < SECRET_CHARACTERS_MIN || keys->count == SECRETS_MAX) {
        return FAIL(error, NIXIE_INVALID,
                    "%s must have one or two lines of at least %d characters: make it with "
                    "'openssl rand -hex 32'",
                    path, SECRET_CHARACTERS_MIN);
    }
    struct shared_key *key = &keys->each[keys->count++];
    uint8_t name[KEY_BYTES];
    derive(line, "nixie peer key", key->key);
    derive(line, "nixie peer name", name);
    for (size_t i = 0; i < NAME_BYTES; i++) {
        (void)snprintf(key->name + 2 * i, 3, "%02x", name[i]);
    }
    return true;
}

bool secret_reload(struct secret *secret, struct nixie_error *error)
{
    FILE *file = fopen(secret->path, "re");
    if (file == NULL) {
        return FAIL(error, NIXIE_INVALID, "cannot read the cluster's secret %s: %s", secret->path,
                    strerror(errno));
    }
    struct shared_keys keys = {0};
    char line[LINE_BYTES];
    bool ok = true;
    while (ok && fgets(line, sizeof line, file) != NULL) {
        line[strcspn(line, "\r\n")] = '\0';
        ok = line[0] == '\0' || take_line(&keys, line, secret->path, error);
    }
    (void)fclose(file);
    OPENSSL_cleanse(line, sizeof line);
    if (!ok || (keys.count == 0 && !take_line(&keys, "", secret->path, error))) {
        return false;
    }
    pthread_mutex_lock(&secret->lock);
    secret->keys = keys;
    pthread_mutex_unlock(&secret->lock);
    return true;
}

static struct shared_keys keys_of(const SSL *tls)
{
    struct secret *secret = SSL_CTX_get_app_data(SSL_get_SSL_CTX(tls));
    pthread_mutex_lock(&secret->lock);
    const struct shared_keys keys = secret->keys;
    pthread_mutex_unlock(&secret->lock);
    return keys;
}

static unsigned offer_key(SSL *tls, const char *hint, char *name, unsigned name_capacity,
                          uint8_t *key, unsigned key_capacity)
{
    (void)hint;
    const struct shared_keys keys = keys_of(tls);
    ASSERT(name_capacity >= sizeof keys.each[0].name && key_capacity >= KEY_BYTES);
    memcpy(name, keys.each[0].name, sizeof keys.each[0].name);
    memcpy(key, keys.each[0].key, KEY_BYTES);
    return KEY_BYTES;
}

static unsigned find_key(SSL *tls, const char *name, uint8_t *key, unsigned key_capacity)
{
    const struct shared_keys keys = keys_of(tls);
    for (size_t i = 0; i < keys.count && name != NULL && key_capacity >= KEY_BYTES; i++) {
        if (strcmp(name, keys.each[i].name) == 0) {
            memcpy(key, keys.each[i].key, KEY_BYTES);
            return KEY_BYTES;
        }
    }
    return 0;
}

struct secret *secret_load(const char *path, struct nixie_error *error)
{
    struct secret *secret = NEW(struct secret);
    secret->path = path;
    pthread_mutex_init(&secret->lock, NULL);
    SSL_CTX *context = secret->context = SSL_CTX_new(TLS_method());
    const bool made = (context != NULL && SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) &&
                       SSL_CTX_set_ciphersuites(context, "TLS_AES_128_GCM_SHA256") &&
                       SSL_CTX_set_num_tickets(context, 0)) ||
                      FAIL(error, NIXIE_SYSTEM, "OpenSSL does not offer TLS 1.3 with AES-GCM");
    if (!made || !secret_reload(secret, error)) {
        secret_destroy(secret);
        return NULL;
    }
    SSL_CTX_set_app_data(context, secret);
    SSL_CTX_set_psk_client_callback(context, offer_key);
    SSL_CTX_set_psk_server_callback(context, find_key);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_read_ahead(context, 1);
    return secret;
}

SSL *secret_new_tls(struct secret *secret)
{
    SSL *tls = SSL_new(secret->context);
    ASSERT(tls != NULL);
    return tls;
}

void secret_destroy(struct secret *secret)
{
    if (secret != NULL) {
        SSL_CTX_free(secret->context);

        OPENSSL_cleanse(&secret->keys, sizeof secret->keys);
        free(secret);
    }
}
