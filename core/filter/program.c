#include "core/filter/program.h"

#include <stdlib.h>

#include "core/filter/parser.h"

static bool check_text(struct nixie_bytes text, bool is_action, struct nixie_error *error)
{
    if (text.size == 0) {
        return FAIL(error, NIXIE_INVALID, "The property 'SqlExpression' is null or empty.");
    }
    if (!amqp_is_utf8(text)) {
        return FAIL(error, NIXIE_INVALID, "The SQL expression is not UTF-8.");
    }
    const size_t length = bytes_character_count(text);
    return length <= SQL_CHARACTERS_MAX ||
           FAIL(error, NIXIE_INVALID,
                "The length of the %s statement is %zu, which exceeds the maximum length of %d "
                "[Token line=1, column=%d]",
                is_action ? "action" : "filter", length, SQL_CHARACTERS_MAX, SQL_CHARACTERS_MAX);
}

static bool measure_parameters(const struct nixie_sql *sql, size_t *bytes,
                               struct nixie_error *error)
{
    for (size_t i = 0; i < sql->parameter_count; i++) {
        const struct nixie_property *parameter = &sql->parameters[i];
        if (!amqp_is_utf8(parameter->name) || !value_is_valid(&parameter->value)) {
            return FAIL(error, NIXIE_INVALID, "Parameter %zu has a malformed name or value.",
                        i + 1);
        }
        const struct operand value = operand_of_value(&parameter->value);
        *bytes += 1 + parameter->name.size + (value.kind >= KIND_STRING ? value.bytes.size : 0);
        if (*bytes > SQL_PARAMETER_BYTES_MAX) {
            return FAIL(error, NIXIE_INVALID, "The parameters take more than %d bytes.",
                        SQL_PARAMETER_BYTES_MAX);
        }
    }
    return true;
}

static bool all_parameters_are_used(const struct parser *parser)
{
    for (size_t i = 0; i < parser->sql->parameter_count; i++) {
        if (parser->parameters[i].kind == KIND_UNKNOWN) {
            return FAIL(parser->error, NIXIE_INVALID,
                        "The specified parameter (%.*s) in Parameters property was not used in the "
                        "expression specified in SqlExpression.",
                        BYTES_FORMAT(shortened(parser->sql->parameters[i].name)));
        }
    }
    return true;
}

bool program_compile(struct program *program, const struct nixie_sql *sql, bool is_action,
                     struct nixie_error *error)
{
    *program = (struct program){0};
    size_t parameter_bytes = 0;
    if (!check_text(sql->text, is_action, error) ||
        !measure_parameters(sql, &parameter_bytes, error)) {
        return false;
    }
    program->text = memory_allocate(sql->text.size + parameter_bytes);
    struct parser parser = {
        .sql = sql,
        .program = program,
        .token = token_read(sql->text.data, sql->text.data + sql->text.size),
        .free_text = program->text,
        .parameters = memory_zeroed(sql->parameter_count + 1, sizeof(struct operand)),
        .is_action = is_action,
        .error = error,
    };
    program->root = parse_program(&parser);
    const bool compiled = !parser.failed && all_parameters_are_used(&parser);
    free(parser.parameters);
    if (!compiled) {
        program_free(program);
    }
    return compiled;
}

void program_free(struct program *program)
{
    free(program->nodes);
    free(program->text);
    *program = (struct program){0};
}
