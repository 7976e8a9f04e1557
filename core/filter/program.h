/* A compiled filter or action: a tree in one array, with all its text beside it. */
#pragma once

#include "core/filter/operators.h"
#include "core/filter/system.h"

enum {
    SQL_CHARACTERS_MAX = 1024,
    SQL_DEPTH_MAX = 128, /* Parentheses, calls, NOTs and signs, one inside another. */
    SQL_PARAMETER_BYTES_MAX = 64 << 10,
    ACTION_STEPS_MAX = 32,
};

enum node_type {
    NODE_CONSTANT,        /* `value` */
    NODE_PROPERTY,        /* `value` is its name. */
    NODE_SYSTEM_PROPERTY, /* `system` */
    NODE_NAMED_PROPERTY,  /* `left` computes its name. */
    NODE_NEW_ID,
    NODE_SIGN,       /* `operation` `left` */
    NODE_ARITHMETIC, /* `left` `operation` `right` */
    NODE_COMPARISON, /* The same. From here to NODE_OR they are predicates. */
    NODE_IN,         /* `left`, and the list that begins at `right` */
    NODE_LIKE,       /* `left`; `right` is the pattern, and its `next` any escape. */
    NODE_IS_NULL,    /* `left`, as for the next two */
    NODE_EXISTS,
    NODE_JMS_SELECTOR, /* The nodes below it follow the rules of JMS. */
    NODE_NOT,
    NODE_AND,
    NODE_OR,
    NODE_SET,           /* The property `left` to `right`. Steps are a list. */
    NODE_REMOVE,        /* The property `left`. */
    NODE_REMOVE_SYSTEM, /* `value` is its name. As on Azure, it compiles and always fails. */
};

struct sql_node {
    enum node_type type;
    enum operation operation;
    uint16_t left, right, next; /* Indices; 0 is no node. */
    const struct system_property *system;
    struct operand value;
};

struct program {
    struct sql_node *nodes;
    uint8_t *text;
    uint16_t root;
    bool is_selection;
};

bool program_compile(struct program *program, const struct nixie_sql *sql, bool is_action,
                     struct nixie_error *error);
void program_free(struct program *program);
