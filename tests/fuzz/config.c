/* Configuration files in all their forms: the file's own, ARM templates and the lists of az. What
 * loads must survive being exported, and be in line with itself. */
#include <string.h>

#include "net/json/rule.h"
#include "tests/fuzz/fuzz.h"
#include "tools/nixie/config/outline.h"
#include "tools/nixie/config/plan.h"

#define TYPE "'type':'Microsoft.ServiceBus/namespaces"

void fuzz_make_seeds(void)
{
    fuzz_seed(BYTES(
        "/* c */{'UserConfig':{'Namespaces':[{'Queues':[{'Name':'q','Properties':{'ForwardTo':'t',"
        "'PoisonHandling':{'MaxRetryCycles':1}}},],'Topics':[{'Name':'t','Existing':true,'"
        "Subscriptions':["
        "{'Name':'n','Rules':'None'},{'Name':'s','Rules':[{'Name':'r','Properties':{'SqlFilter':"
        "{'SqlExpression':'a>@a','Parameters':{'@a':{'Type':'long','Value':'1'}}}}}]}]}]}]}} // "
        "c"));
    fuzz_seed(BYTES(
        "[{" TYPE "/queues','name':'a~b','enablePartitioning':true,'maxSizeInMegabytes':16384,"
        "'autoDeleteOnIdle':'1 day, 0:00:00'}]{'value':[{" TYPE
        "/topics/subscriptions/rules','name':'r',"
        "'id':'/Microsoft.ServiceBus/namespaces/n/topics/t/subscriptions/s/rules/r',"
        "'properties':{'correlationFilter':{'label':'x','properties':{'k':'v'}},'action':{}}}]}"));
    fuzz_seed(BYTES(
        "{'parameters':{'n':{},'l':{'defaultValue':[{'a':'x'},{'a':'y'}]}},'variables':{"
        "'v':\"[toLower(replace(split('A.b','.')[0],'A','Q'))]\",'copy':[{'name':'c','count':2,"
        "'input':\"[copyIndex('c',1)]\"}]},'resources':[{" TYPE
        "/topics','copy':{'name':'i','count':"
        "\"[length(parameters('l'))]\"},'condition':\"[and(not(empty(variables('c'))),less(1,add(1,"
        "1)))]\","
        "'name':\"[format('{0}/"
        "{1}',parameters('n'),concat(parameters('l')[copyIndex()].a,variables('v')))]\","
        "'resources':[{'type':'subscriptions','name':'s','properties':{'maxDeliveryCount':"
        "\"[if(contains(range(0,3),int('2')),coalesce(tryGet(createObject('k',3),'k'),null()),1)]"
        "\"}}]}]}"));
    fuzz_seed(BYTES(
        "{'languageVersion':'2.0','resources':{'m':{'type':'Microsoft.Resources/deployments',"
        "'properties':{'parameters':{'p':{'value':\"[string(bool(1))]\"}},'template':{'parameters':"
        "{'p':{}},"
        "'resources':[{" TYPE
        "','name':'[guid()]','resources':[{'type':'queues','name':\"[parameters('p')]\"}]}]}}}}}"));
}

static struct config *export_and_load(const struct config *config, struct nixie_error *error)
{
    struct outline outline = outline_begin();
    for (size_t i = 0; i < config->count; i++) {
        const struct config_entity *entity = &config->entities[i];
        const char *path = entity->address.path;
        bool added = outline_add_entity(&outline, entity->kind, path,
                                        entity->settings != NULL
                                            ? outline_properties(entity->settings, entity->kind)
                                            : json_object_new_object(),
                                        error);
        for (size_t j = 0; added && j < entity->rule_count; j++) {
            added = outline_add_rule(&outline, path, entity->rules[j].name,
                                     rule_to_json(&entity->rules[j]), error);
        }
        ASSERT(added);
    }
    return config_from_json(outline_end(&outline, true), &(struct config_source){.path = "export"},
                            error);
}

void fuzz_one(struct nixie_bytes input)
{
    struct nixie_error error = {0};
    struct config *config = config_load(
        &(struct config_source){"file", .text = input.size > 0 ? input : BYTES(" ")}, &error);
    if (config == NULL) {
        ASSERT(error.status != NIXIE_OK && strncmp(error.text, "file: ", strlen("file: ")) == 0);
        return;
    }
    struct config_plan plan;
    if (config_plan_make(config, &(struct config){0}, &plan, &error)) {
        ASSERT(plan.report.created == config->count);
    }
    config_plan_free(&plan);

    struct config *exported = export_and_load(config, &error);
    ASSERT(exported != NULL && exported->count == config->count);
    const bool planned = config_plan_make(config, exported, &plan, &error);
    ASSERT(planned && plan.step_count == 0);
    config_plan_free(&plan);
    config_destroy(exported);
    config_destroy(config);
}
