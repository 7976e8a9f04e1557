#include "tests/catalog/rig.h"

#include <stdlib.h>

#include "core/base/buffer.h"
#include "core/filter/rule.h"

struct rig rig;

static void stage(void *context, const struct row *row)
{
    (void)context;
    cr_assert_eq(row->key.family, FAMILY_CATALOG);
    ARRAY_RESERVE(rig.rows, rig.row_capacity, rig.row_count + 1);
    rig.rows[rig.row_count] = *row;
    rig.rows[rig.row_count++].value = row->value ? memory_copy(row->value, row->size) : NULL;
}

static void forget_request(void)
{
    catalog_release_results(&rig.request);
    catalog_changes_free(rig.changes);
    rig.changes = NULL;
}

void rig_open(void)
{
    rig = (struct rig){.catalog = catalog_create(stage, NULL), .now_ms = 1000000};
}

void rig_close(void)
{
    forget_request();
    catalog_destroy(rig.catalog);
    for (size_t i = 0; i < rig.row_count; i++) {
        free((void *)rig.rows[i].value);
    }
    free(rig.rows);
}

static int compare_keys(const struct row *a, const struct row *b)
{
    if (a->key.owner != b->key.owner) {
        return a->key.owner < b->key.owner ? -1 : 1;
    }
    return (a->key.number > b->key.number) - (a->key.number < b->key.number);
}

static int compare_changes(const void *first, const void *second)
{
    const size_t a = *(const size_t *)first;
    const size_t b = *(const size_t *)second;
    const int order = compare_keys(&rig.rows[a], &rig.rows[b]);
    return order != 0 ? order : (a > b) - (a < b);
}

size_t rig_compact(void)
{
    size_t *order = memory_zeroed(rig.row_count + 1, sizeof *order);
    struct row *kept = memory_zeroed(rig.row_count + 1, sizeof *kept);
    for (size_t i = 0; i < rig.row_count; i++) {
        order[i] = i;
    }
    qsort(order, rig.row_count, sizeof *order, compare_changes);
    size_t count = 0;
    for (size_t i = 0; i < rig.row_count; i++) {
        const struct row *row = &rig.rows[order[i]];
        if (i + 1 < rig.row_count && compare_keys(row, &rig.rows[order[i + 1]]) == 0) {
            free((void *)row->value);
        } else if (row->value != NULL) {
            kept[count++] = *row;
        }
    }
    free(order);
    free(rig.rows);
    rig.rows = kept;
    return rig.row_capacity = rig.row_count = count;
}

static bool scan(void *self, enum row_family family, row_visitor *visit, void *context)
{
    (void)self;
    cr_assert_eq(family, FAMILY_CATALOG);
    for (size_t i = 0; i < rig.row_count; i++) {
        if (!visit(context, &rig.rows[i])) {
            return false;
        }
    }
    return true;
}

bool rig_restart(void)
{
    forget_request();
    catalog_destroy(rig.catalog);
    rig.catalog = catalog_create(stage, NULL);
    rig_compact();
    return catalog_restore(rig.catalog, &(struct row_source){.scan = scan}, &rig.changes,
                           &rig.request.error);
}

enum nixie_status rig_call(const char *path, struct nixie_request request)
{
    forget_request();
    if (path != NULL) {
        cr_assert(nixie_address_parse(nixie_text(path), &rig.address, &request.error), "%s", path);
        request.address = &rig.address;
    }
    rig.request = request;
    rig.changes = catalog_execute(rig.catalog, &rig.request, rig.now_ms);
    return rig.request.error.status;
}

enum nixie_status rig_put(const char *path, unsigned kinds, enum nixie_put_mode mode,
                          const char *settings)
{
    struct nixie_settings *values = nixie_settings_create();
    char *words = memory_copy(settings, strlen(settings));
    char *rest = NULL;
    for (char *value = strtok_r(words, " ", &rest); value; value = strtok_r(NULL, " ", &rest)) {
        struct nixie_error error;
        const char *name = strsep(&value, "=");
        cr_assert(nixie_settings_set(values, name, value, &error), "%s", error.text);
    }
    rig_call(path, (struct nixie_request){.op = NIXIE_OP_PUT_ENTITY,
                                          .entity = {kinds, mode, .settings = values}});
    free(words);
    nixie_settings_destroy(values);
    return rig.request.error.status;
}

void rig_create(const char *path, enum nixie_kind kind, const char *settings)
{
    ASSERT_OK(rig_put(path, kind, NIXIE_CREATE, settings));
}

enum nixie_status rig_delete(const char *path)
{
    return rig_call(path, (struct nixie_request){.op = NIXIE_OP_DELETE_ENTITY});
}

const struct definition *rig_get(const char *path)
{
    ASSERT_OK(rig_call(path, (struct nixie_request){.op = NIXIE_OP_GET_ENTITY}));
    return catalog_result_definition(rig.request.entity.entities);
}

const char *rig_changes(void)
{
    static struct buffer text;
    text.size = 0;
    buffer_printf(&text, "%s", "");
    for (const struct catalog_change *change = rig.changes; change; change = change->next) {
        const bool adds = change->type == CHANGE_DEFINE || change->type == CHANGE_ADD_RULE;
        buffer_printf(&text, "%s%c%s", text.size > 0 ? " " : "", adds ? '+' : '-',
                      change->definition->address.path);
        if (change->rule != NULL) {
            buffer_printf(&text, ":%s", rule_describe(change->rule)->name);
        }
    }
    return (const char *)text.data;
}

const char *rig_setting(const char *path, const char *name)
{
    static char text[NIXIE_SETTING_BYTES];
    nixie_settings_get(&rig_get(path)->settings, nixie_setting_find(name), text, sizeof text);
    return text;
}
