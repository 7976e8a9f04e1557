/* Text in aligned columns. Add cells row by row, and print. On a terminal, the last column is cut
 * to fit. */
#pragma once

#include "tools/nixie/cli/output.h"

enum { GRID_COLUMNS_MAX = 16 };

struct grid_column {
    const char *title; /* With "" for the first column, no titles are printed. */
    bool to_right;
    bool optional; /* Left out if no row has anything in it but a 0. */
    size_t width_max;
    bool elastic; /* Of names in ASCII, which lose their middles if the terminal is too narrow. */
};

struct grid {
    const struct grid_column *columns; /* Ends with {0}. */
    bool whole_last_column;            /* It is never cut. */
    struct grid_cell *cells;
    size_t cell_count, cell_capacity;
    struct buffer text;
    size_t widths[GRID_COLUMNS_MAX];
    bool titled;
};

void grid_add(struct grid *grid, enum terminal_style style, struct nixie_bytes text);
void grid_add_text(struct grid *grid, const char *text);
void grid_add_value(struct grid *grid, struct json_object *value);

/* A 0 is dimmed instead. */
void grid_add_count(struct grid *grid, enum terminal_style style, uint64_t count);

/* Prints the rows and frees them. Rows that are added later go on below, with no new titles. */
void grid_print(struct grid *grid);

/* A grid of two columns, for names and values. */
struct grid grid_of_pairs(void);
