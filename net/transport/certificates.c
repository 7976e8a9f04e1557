#include "net/transport/certificates.h"

#include <errno.h>
#include <limits.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/bytes.h"
#include "core/base/error.h"
#include "net/file.h"

enum {
    AUTHORITY_DAYS = 20 * 365,
    SERVER_DAYS = 365, /* Apple's verifiers refuse much more. */
    SERIAL_BITS = 127,
};

struct identity {
    X509 *certificate;
    EVP_PKEY *key;
};

static void identity_free(struct identity *identity)
{
    X509_free(identity->certificate);
    EVP_PKEY_free(identity->key);
}

static bool fail_as_openssl(struct nixie_error *error, const char *doing, const char *subject)
{
    const unsigned long code = ERR_peek_error();
    const char *reason =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
    if (ERR_GET_REASON(code) == PEM_R_NO_START_LINE || ERR_GET_LIB(code) == ERR_LIB_OSSL_DECODER) {
        reason = "the file does not hold one in PEM form";
    } else if (ERR_GET_LIB(code) == ERR_LIB_X509 && strstr(doing, "key") != NULL) {
        reason = "it is not the key of the certificate";
    }
    ERR_clear_error();
    return FAIL(error, NIXIE_INVALID, "cannot %s %s: %s", doing, subject,
                reason != NULL ? reason : "OpenSSL gave no reason");
}

/* OpenSSL would otherwise ask the terminal. */
static int give_no_password(char *out, int capacity, int writing, void *asked)
{
    (void)out, (void)capacity, (void)writing;
    if (asked != NULL) {
        *(bool *)asked = true;
    }
    return -1;
}

static SSL_CTX *create_context(void)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    ASSERT(context != NULL);
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_cipher_list(context, "ECDHE+AES128+AESGCM:ECDHE+AESGCM:ECDHE+CHACHA20");
    SSL_CTX_set_ciphersuites(
        context, "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256");
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_CIPHER_SERVER_PREFERENCE |
                                     SSL_OP_PRIORITIZE_CHACHA);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
    /* Clients resume by ticket, so the shards share no cache and its lock. */
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_default_passwd_cb(context, give_no_password);
    return context;
}

SSL_CTX *certificates_load(const char *chain_path, const char *key_path, struct nixie_error *error)
{
    SSL_CTX *context = create_context();
    bool has_password = false;
    SSL_CTX_set_default_passwd_cb_userdata(context, &has_password);
    const bool loaded = (SSL_CTX_use_certificate_chain_file(context, chain_path) == 1 ||
                         fail_as_openssl(error, "use the TLS certificate", chain_path)) &&
                        ((SSL_CTX_use_PrivateKey_file(context, key_path, SSL_FILETYPE_PEM) == 1 &&
                          SSL_CTX_check_private_key(context) == 1) ||
                         fail_as_openssl(error, "use the TLS key", key_path));
    SSL_CTX_set_default_passwd_cb_userdata(context, NULL);
    if (loaded) {
        return context;
    }
    if (has_password) {
        error_set(error, NIXIE_INVALID, "cannot use the TLS key %s: it has a password", key_path);
    }
    SSL_CTX_free(context);
    return NULL;
}

/* ---- The private authority ------------------------------------------------------------------- */

static bool extend(X509 *certificate, X509 *issuer, int kind, const char *value)
{
    X509V3_CTX context;
    X509V3_set_ctx(&context, issuer, certificate, NULL, NULL, 0);
    X509_EXTENSION *extension = X509V3_EXT_conf_nid(NULL, &context, kind, value);
    const bool added = extension != NULL && X509_add_ext(certificate, extension, -1) == 1;
    X509_EXTENSION_free(extension);
    return added;
}

/* Makes a key and an unsigned certificate. It is valid from yesterday, for clocks that are behind.
 */
static bool draft(struct identity *made, const char *name, int days, X509 *issuer)
{
    X509 *certificate = made->certificate = X509_new();
    made->key = EVP_EC_gen("P-256");
    issuer = issuer != NULL ? issuer : certificate;
    BIGNUM *serial = BN_new();
    const bool drafted =
        certificate != NULL && made->key != NULL && serial != NULL &&
        X509_set_version(certificate, X509_VERSION_3) &&
        BN_rand(serial, SERIAL_BITS, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY) &&
        BN_to_ASN1_INTEGER(serial, X509_get_serialNumber(certificate)) &&
        X509_time_adj_ex(X509_getm_notBefore(certificate), -1, 0, NULL) &&
        X509_time_adj_ex(X509_getm_notAfter(certificate), days, 0, NULL) &&
        X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN", MBSTRING_ASC,
                                   (const uint8_t *)name, -1, -1, 0) &&
        X509_set_issuer_name(certificate, X509_get_subject_name(issuer)) &&
        X509_set_pubkey(certificate, made->key) &&
        extend(certificate, issuer, NID_subject_key_identifier, "hash") &&
        extend(certificate, issuer, NID_authority_key_identifier, "keyid:always");
    BN_free(serial);
    return drafted;
}

static bool save_pem(BIO *pem, const char *path, mode_t mode, struct nixie_error *error)
{
    char *data;
    const long size = BIO_get_mem_data(pem, &data);
    const bool saved = file_replace(path, bytes_of(data, (size_t)size), mode, error);
    BIO_reset(pem);
    return saved;
}

static bool make_authority(struct identity *made, const char *certificate_path,
                           const char *key_path, struct nixie_error *error)
{
    /* Verifiers look an issuer up by name, and one client may trust several brokers. */
    uint32_t tag = 0;
    getentropy(&tag, sizeof tag);
    char name[64];
    (void)snprintf(name, sizeof name, "nixie private authority %08x", tag);

    BIO *pem = BIO_new(BIO_s_mem());
    const bool signed_itself =
        pem != NULL && draft(made, name, AUTHORITY_DAYS, NULL) &&
        extend(made->certificate, NULL, NID_basic_constraints, "critical,CA:TRUE,pathlen:0") &&
        extend(made->certificate, NULL, NID_key_usage, "critical,keyCertSign,cRLSign") &&
        X509_sign(made->certificate, made->key, EVP_sha256()) > 0 &&
        PEM_write_bio_PrivateKey(pem, made->key, NULL, NULL, 0, NULL, NULL);
    /* The certificate comes last: until it is there, the next start begins again. */
    const bool saved = (signed_itself || fail_as_openssl(error, "make", certificate_path)) &&
                       save_pem(pem, key_path, 0600, error) &&
                       (PEM_write_bio_X509(pem, made->certificate) ||
                        fail_as_openssl(error, "make", certificate_path)) &&
                       save_pem(pem, certificate_path, 0644, error);
    BIO_free(pem);
    return saved;
}

static bool read_authority(struct identity *authority, const char *certificate_path,
                           const char *key_path, struct nixie_error *error)
{
    BIO *file = BIO_new_file(certificate_path, "r");
    authority->certificate = file != NULL ? PEM_read_bio_X509(file, NULL, NULL, NULL) : NULL;
    BIO_free(file);
    if (authority->certificate == NULL) {
        return fail_as_openssl(error, "use the authority's certificate", certificate_path);
    }
    if (X509_cmp_current_time(X509_get0_notAfter(authority->certificate)) < 0) {
        return FAIL(error, NIXIE_INVALID, "the authority %s has expired; delete it to get another",
                    certificate_path);
    }
    file = BIO_new_file(key_path, "r");
    authority->key = file ? PEM_read_bio_PrivateKey(file, NULL, give_no_password, NULL) : NULL;
    BIO_free(file);
    return (authority->key && X509_check_private_key(authority->certificate, authority->key)) ||
           fail_as_openssl(error, "use the authority's key", key_path);
}

static bool find_authority(struct identity *authority, const char *folder,
                           struct nixie_error *error)
{
    char certificate_path[PATH_MAX];
    char key_path[PATH_MAX];
    (void)snprintf(certificate_path, sizeof certificate_path, "%s/ca.pem", folder);
    (void)snprintf(key_path, sizeof key_path, "%s/ca-key.pem", folder);
    if (access(certificate_path, F_OK) == 0) {
        return read_authority(authority, certificate_path, key_path, error);
    }
    if (mkdir(folder, 0755) != 0 && errno != EEXIST) {
        return FAIL(error, NIXIE_SYSTEM, "cannot create %s: %s", folder, strerror(errno));
    }
    return make_authority(authority, certificate_path, key_path, error);
}

static bool add_names(X509 *certificate, const char *const *names, size_t count)
{
    GENERAL_NAMES *all = GENERAL_NAMES_new();
    bool added = all != NULL;
    for (size_t i = 0; added && i < count; i++) {
        ASN1_OCTET_STRING *address = a2i_IPADDRESS(names[i]);
        GENERAL_NAME *name =
            a2i_GENERAL_NAME(NULL, NULL, NULL, address ? GEN_IPADD : GEN_DNS, names[i], 0);
        ASN1_OCTET_STRING_free(address);
        added = name != NULL && sk_GENERAL_NAME_push(all, name) > 0;
    }
    added = added && X509_add1_ext_i2d(certificate, NID_subject_alt_name, all, 0, 0) == 1;
    GENERAL_NAMES_free(all);
    return added;
}

SSL_CTX *certificates_issue(const char *folder, const char *const *names, size_t name_count,
                            struct nixie_error *error)
{
    struct identity authority = {0};
    struct identity server = {0};
    SSL_CTX *context = create_context();
    const bool issued =
        find_authority(&authority, folder, error) &&
        ((draft(&server, "nixie", SERVER_DAYS, authority.certificate) &&
          extend(server.certificate, NULL, NID_basic_constraints, "critical,CA:FALSE") &&
          extend(server.certificate, NULL, NID_key_usage, "critical,digitalSignature") &&
          extend(server.certificate, NULL, NID_ext_key_usage, "serverAuth") &&
          add_names(server.certificate, names, name_count) &&
          X509_sign(server.certificate, authority.key, EVP_sha256()) > 0 &&
          SSL_CTX_use_cert_and_key(context, server.certificate, server.key, NULL, 1) == 1) ||
         fail_as_openssl(error, "issue a certificate from", folder));
    identity_free(&server);
    identity_free(&authority);
    if (!issued) {
        SSL_CTX_free(context);
        return NULL;
    }
    return context;
}
