/* The Atom envelope of Azure's management API. Some SDKs match tags by their literal text, so
 * answers use exactly Azure's prefixes. */
#pragma once

#include "net/http/azure/rule_value.h"
#include "net/http/azure/xml.h"

#define ATOM_ENTRY_TYPE "application/atom+xml;type=entry;charset=utf-8"
#define ATOM_FEED_TYPE "application/atom+xml;type=feed;charset=utf-8"
#define ATOM_NAMESPACE_NAME "nixie"

enum api_version { API_2017_04, API_2021_05, API_2024_05, API_VERSION_COUNT };

extern const char *const api_version_names[API_VERSION_COUNT];

struct atom {
    xmlTextWriter *writer;
    const char *origin; /* "https://host:port" */
    enum api_version version;
    enum nixie_tier tier;
    enum admin_sdk sdk;
};

struct atom_entry {
    const char *path; /* From the origin, with no slash before it. */
    const char *title;
    const char *description; /* The name of its element. */
    uint64_t created_ms, updated_ms;
    bool has_author;
};

/* The caller writes the description's children between these two. */
void atom_open_entry(const struct atom *atom, const struct atom_entry *entry);
void atom_close_entry(const struct atom *atom);

struct atom_feed {
    const char *path;
    const char *title;
    uint64_t updated_ms;
    size_t skip, top;
    bool more;
};

/* Its entries follow. */
void atom_open_feed(const struct atom *atom, const struct atom_feed *feed);

/* The description in a request's entry, or NULL. */
xmlNode *atom_description(xmlDoc *document);
