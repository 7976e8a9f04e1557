/* ARM templates. */
#include "tests/config/loading.h"

#define TYPE "'type': 'Microsoft.ServiceBus/namespaces"
#define DECLARATIONS                                                                               \
    "'parameters': {'ns': {'type': 'string'}, 'Env': {'type': 'string', 'defaultValue': 'dev'},"   \
    " 'tries': {'type': 'int', 'defaultValue': 4}, 'where': {'defaultValue': "                     \
    "'[resourceGroup().location]'},"                                                               \
    " 'list': {'type': 'array', 'defaultValue': [{'name': 'a', 'tries': 2}, {'name': 'b'}]}},"     \
    "'variables': {'prefix': \"[concat(parameters('env'), '-')]\", 'loop': "                       \
    "\"[variables('loop')]\","                                                                     \
    " 'unique': \"[format('sb-{0}', uniqueString(resourceGroup().id))]\","                         \
    " 'copy': [{'name': 'numbers', 'count': 3, 'input': \"[copyIndex('numbers', 10)]\"}]}"

TestSuite(template, .fini = forget);

static const char *load_resources(const char *resources)
{
    struct buffer text = {0};
    buffer_printf(&text, "{" DECLARATIONS ", 'resources': %s}", resources);
    const char *said = load((const char *)text.data);
    buffer_free(&text);
    return said;
}

/* The expression's value, or the error. */
static const char *evaluate(const char *expression)
{
    struct buffer text = {0};
    buffer_printf(&text,
                  "[{" TYPE "/queues', 'name': 'n/q', 'properties': {'userMetadata': \"%s\"}}]",
                  expression);
    const char *said = load_resources((const char *)text.data);
    buffer_free(&text);
    return config != NULL ? setting("q", "UserMetadata") : said;
}

Test(template, expressions_have_the_values_that_azure_gives_them)
{
    const char *const cases[][2] = {
        {"[concat(variables('PREFIX'), 'it''s (a), [b]', 5)]", "dev-it's (a), [b]5"},
        {"[ FORMAT( '{1}{{{0}}}{1}' , true() , -7 ) ]", "-7{True}-7"},
        {"[[not an expression]", "[not an expression]"},
        {"[nor] this", "[nor] this"},
        {"[parameters('list')[add(0, 1)].NAME]", "b"},
        {"[parameters('list')[0]['tries']]", "2"},
        {"[coalesce(tryGet(parameters('list')[1], 'tries'), null(), 9)]", "9"},
        {"[if(contains(parameters('list')[1], 'tries'), parameters('list')[1].tries, 'no')]", "no"},
        {"[and(false(), parameters('where'))]", "false"},
        {"[or(equals('a', 'A'), not(empty('x')), greaterOrEquals(2, 2))]", "true"},
        {"[string(less(2, 2))]", "False"},
        {"[toUpper(replace(split('a.b-c.d', '.')[1], '-', '+'))]", "B+C"},
        {"[length(concat(range(5, 3), createArray(1, 2)))]", "5"},
        {"[createObject('k', mod(div(mul(sub(int('9'), 2), 6), 4), 4)).k]", "2"},
        {"[contains(variables('numbers'), 12)]", "true"},
        {"[bool('TRUE')]", "true"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert_str_eq(evaluate(cases[i][0]), cases[i][1], "%s gave %s", cases[i][0],
                         evaluate(cases[i][0]));
    }
}

Test(template, an_expression_that_is_not_understood_is_refused_by_name)
{
    const char *const cases[][2] = {
        {"[concat('a', guid('b'))]", "The function guid() is not understood."},
        {"[parameters('where')]", "The function resourceGroup() is not understood."},
        {"[contoso.name('b')]", "The function contoso.name() is not understood."},
        {"[parameters('ns')]", "The parameter 'ns' has no value. Give it with --parameters ns="},
        {"[parameters('nope')]", "The template has no parameter 'nope'."},
        {"[variables('nope')]", "The template has no variable 'nope'."},
        {"[variables('loop')]", "An expression refers to itself"},
        {"[format('{0:D3}', 1)]", "not \"{0:D3}\""},
        {"[format('{1}', 1)]", "not \"{1}\""},
        {"[parameters('list')[2]]", "The value has no [2]."},
        {"[parameters('list')[0].size]", "The value has no .size."},
        {"[concat('a', parameters('list'))]", "Argument 2 of concat() is not understood."},
        {"[replace('a', 'b')]", "replace() does not take 2 arguments."},
        {"[div(1, 0)]", "div() has no result"},
        {"[copyIndex()]", "copyIndex() stands outside its copy loop."},
        {"[range(0, 10001)]", "range() makes more than 10000 elements."},
        {"[concat('a']", "The expression is malformed at \"concat('a'\"."},
        {"['a' 'b']", "The expression is malformed at \"'b'\"."},
        {"[concat('a',)]", "An expression or an argument is empty."},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *error = evaluate(cases[i][0]);
        cr_assert(config == NULL && strstr(error, "resource \"n/q\": ") == error &&
                      strstr(error, cases[i][1]),
                  "%s gave %s", cases[i][0], error);
    }
}

Test(template, only_the_namespaces_part_of_a_name_may_be_unknown)
{
    load_resources(
        "[{" TYPE "/queues', 'location': \"[parameters('where')]\", 'name': "
        "\"[concat(parameters('ns'), '/a~b')]\"},"
        " {" TYPE
        "/topics', 'name': \"[format('{0}/{1}t', variables('unique'), variables('prefix'))]\"}]");
    cr_assert_str_eq(entities(), "a/b dev-t");
    cr_assert_not_null(
        strstr(load_resources(
                   "[{" TYPE
                   "/queues', 'name': \"[concat(parameters('ns'), '/', variables('unique'))]\"}]"),
               "The function uniqueString() is not understood."));
    cr_assert_not_null(
        strstr(load_resources("[{" TYPE "/queues', 'name': \"[concat(parameters('ns'), 'q')]\"}]"),
               "The parameter 'ns' has no value."));
    cr_assert_not_null(
        strstr(load_resources("[{" TYPE "/queues', 'name': 'q'}]"), "the form NAMESPACE/QUEUE"));
}

Test(template, names_are_read_as_bicep_aspire_and_older_samples_write_them)
{
    load_resources(
        "[{" TYPE "/queues', 'name': \"[format('{0}/{1}', take(variables('unique'), 50), 'q')]\", "
        "'properties': {'path': 'q', 'maxSizeInMegabytes': '2048'}},"
        " {" TYPE
        "/topics/subscriptions', 'name': \"[format('{0}/{1}/s', split(concat(parameters('ns'), "
        "'/t'), '/')[0], split(concat(parameters('ns'), '/t'), '/')[1])]\"}]");
    cr_assert_str_eq(entities(), "q t? t/Subscriptions/s");
    cr_assert_not_null(
        strstr(load("{'parameters': {'suffix': {'defaultValue': null}}, 'resources': [{" TYPE
                    "/queues', 'name': \"[concat('n/q', parameters('suffix'))]\"}]}"),
               "The parameter 'suffix' has no value."));
}

Test(template, children_loops_and_conditions_make_their_entities)
{
    load_resources(
        "[{" TYPE "', 'name': \"[parameters('ns')]\", 'resources': ["
        "  {'type': 'Topics', 'name': 't', 'resources': [{'type': 'subscriptions', 'name': 's', "
        "'resources':"
        "    [{'type': 'rules', 'name': 'r', 'properties': {'correlationFilter': {'label': 'x', "
        "'requiresPreprocessing': true}}}]}]},"
        "  {'type': 'queues', 'name': 'off', 'condition': \"[equals(parameters('env'), "
        "'prod')]\"}]},"
        " {" TYPE "/queues', 'copy': {'name': 'each', 'count': \"[length(parameters('list'))]\"},"
        "  'name': \"[format('n/{0}{1}', parameters('list')[copyIndex()].name, copyIndex(1))]\","
        "  'properties': {'maxDeliveryCount': "
        "\"[coalesce(tryGet(parameters('list')[copyIndex('each')], 'tries'), "
        "parameters('tries'))]\"}}]");
    cr_assert_str_eq(entities(), "a1 b2 t t/Subscriptions/s:r");
    cr_assert_str_eq(setting("a1", "MaxDeliveryCount"), "2");
    cr_assert_str_eq(setting("b2", "MaxDeliveryCount"), "4");
}

Test(template, a_module_of_bicep_has_its_own_parameters_and_may_name_what_exists)
{
    load_resources(
        "{'module': {'type': 'Microsoft.Resources/deployments', 'name': \"[deployment().name]\","
        " 'copy': {'name': 'modules', 'count': 2}, 'properties': {'expressionEvaluationOptions': "
        "{'scope': 'inner'},"
        " 'parameters': {'env': {'value': \"[concat(parameters('env'), copyIndex())]\"}, 'ns': "
        "{'value': \"[reference('x').name]\"},"
        "   'tries': \"[if(true(), createObject('value', 7), createObject('value', 8))]\"},"
        " 'template': {'parameters': {'env': {}, 'ns': {}, 'tries': {}}, 'resources': {"
        "   'topic': {" TYPE
        "/topics', 'existing': true, 'name': \"[format('{0}/t', parameters('ns'))]\"},"
        "   'each': {" TYPE "/topics/subscriptions', 'name': \"[format('{0}/t/{1}', "
        "parameters('ns'), parameters('env'))]\","
        "     'properties': {'maxDeliveryCount': \"[parameters('tries')]\"}}}}}}}");
    cr_assert_str_eq(entities(), "t? t/Subscriptions/dev0 t/Subscriptions/dev1");
    cr_assert_str_eq(setting("t/Subscriptions/dev1", "MaxDeliveryCount"), "7");
}

Test(template, other_resources_are_passed_over_with_a_warning_and_not_evaluated)
{
    cr_assert_str_eq(
        load_resources(
            "[{'type': 'Microsoft.Web/sites', 'name': '[guid()]', 'condition': '[guid()]'},"
            " {" TYPE "/queues', 'name': 'n/q', 'resources': [{'type': 'authorizationRules'}, "
            "{'type': 'authorizationRules'}]}]"),
        "1 resource of Microsoft.Web/sites is passed over.\n"
        "2 resources of Microsoft.ServiceBus/namespaces/queues/authorizationRules are passed over; "
        "make keys with 'nixie key create'.");
    const char *const refused[][2] = {
        {"[{'type': 'Microsoft.Web/sites'}]",
         "The template has no resource of Microsoft.ServiceBus."},
        {"[{" TYPE "/queue', 'name': 'n/q'}]",
         "The type 'Microsoft.ServiceBus/namespaces/queue' is not understood."},
        {"[{" TYPE "/queues', 'name': 'n/q', 'requiresSession': true}]",
         "The key 'requiresSession' is out of place"},
        {"[{" TYPE "/queues', 'name': 'n/q', 'properties': {'color': 1}}]",
         "queue 'q': The key 'color' is unknown"},
        {"[{" TYPE "/queues', 'name': 'n/q'}, {" TYPE "/queues', 'name': 'm/r'}]",
         "a broker is one namespace"},
        {"[{'type': 'Microsoft.Resources/deployments', 'properties': {'templateLink': {}}}]",
         "a templateLink is not followed"},
    };
    for (size_t i = 0; i < COUNT_OF(refused); i++) {
        const char *error = load_resources(refused[i][0]);
        cr_assert(config == NULL && strstr(error, refused[i][1]), "%s", error);
    }
}

Test(template, a_parameter_that_is_given_is_a_literal_of_its_type_and_the_last_one_counts)
{
    given = (struct config_source){.parameters = {"env=x", "ENV=[guid()]", "tries=6"},
                                   .parameter_count = 3};
    cr_assert_str_eq(evaluate("[concat(parameters('env'), add(parameters('tries'), 1))]"),
                     "[guid()]7");
    cr_assert_str_eq(load("{}"), "It is not an ARM template, so it takes no parameters.");
    given.parameters[2] = "tries=many";
    cr_assert_str_eq(evaluate(""),
                     "The parameter 'tries' is no string, so its value must be JSON.");
    given.parameters[2] = "trys=1";
    cr_assert_str_eq(evaluate(""), "The template has no parameter 'trys'.");
}

Test(template, a_template_that_doubles_or_loops_without_end_is_refused_at_a_limit)
{
    struct buffer text = {0};
    buffer_printf(&text, "{'variables': {'v0': 'x'");
    for (int i = 1; i <= 30; i++) {
        buffer_printf(&text, ", 'v%d': \"[concat(variables('v%d'), variables('v%d'))]\"", i, i - 1,
                      i - 1);
    }
    buffer_printf(&text, "}, 'resources': [{" TYPE "/queues', 'name': \"[variables('v30')]\"}]}");
    cr_assert_not_null(
        strstr(load((const char *)text.data), "concat() makes more than 1048576 bytes"));
    buffer_free(&text);

#define LOOPING(children)                                                                          \
    "[{" TYPE "', 'name': 'n', 'copy': {'count': 10000}, 'resources': " children "}]"
    cr_assert_not_null(strstr(load_resources(LOOPING(LOOPING("[]"))), "takes too much work"));
}
