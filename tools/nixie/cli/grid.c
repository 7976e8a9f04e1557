#include "tools/nixie/cli/grid.h"

#include <stdlib.h>

#include "core/base/number.h"

enum { GAP_COLUMNS = 2, LAST_COLUMN_MIN = 20, ELASTIC_COLUMN_MIN = 12 };

struct grid_cell {
    size_t offset, size, width; /* Of its escaped text. */
    enum terminal_style style;
};

struct grid grid_of_pairs(void)
{
    static const struct grid_column columns[] = {{.title = ""}, {.title = ""}, {0}};
    return (struct grid){.columns = columns, .whole_last_column = true};
}

static size_t column_count(const struct grid *grid)
{
    size_t count = 1;
    while (grid->columns[count].title != NULL) {
        count++;
    }
    ASSERT(count <= GRID_COLUMNS_MAX);
    return count;
}

void grid_add(struct grid *grid, enum terminal_style style, struct nixie_bytes text)
{
    const size_t index = grid->cell_count % column_count(grid);
    const struct grid_column *column = &grid->columns[index];
    struct grid_cell cell = {.offset = grid->text.size, .style = style};
    buffer_reserve(&grid->text, 0);
    cell.width = terminal_escape(text, TERMINAL_ONE_LINE,
                                 column->width_max > 0 ? column->width_max : SIZE_MAX, &grid->text);
    cell.size = grid->text.size - cell.offset;
    ARRAY_RESERVE(grid->cells, grid->cell_capacity, grid->cell_count + 1);
    grid->cells[grid->cell_count++] = cell;
    if (grid->widths[index] > 0) {
        grid->widths[index] = max_u64(grid->widths[index], cell.width);
    } else if (!column->optional || (text.size > 0 && !bytes_equal(text, BYTES("0")))) {
        grid->widths[index] = max_u64(cell.width, strlen(column->title));
    }
}

void grid_add_text(struct grid *grid, const char *text)
{
    grid_add(grid, STYLE_PLAIN, nixie_text(text));
}

void grid_add_value(struct grid *grid, struct json_object *value)
{
    struct buffer text = {0};
    if (value != NULL) {
        append_value(&text, value);
    }
    grid_add(grid, STYLE_PLAIN, buffer_bytes(&text));
    buffer_free(&text);
}

void grid_add_count(struct grid *grid, enum terminal_style style, uint64_t count)
{
    grid_add(grid, count > 0 ? style : STYLE_DIM, nixie_text(count_text(count).text));
}

/* Padding is owed rather than written, so that no line ends in spaces. */
struct grid_line {
    struct buffer text;
    size_t width, owed;
    size_t width_max;
    struct nixie_bytes styles[STYLE_ALARM + 1];
};

static void put_style(struct grid_line *line, enum terminal_style style)
{
    buffer_append(&line->text, line->styles[style].data, line->styles[style].size);
}

static void put_cell(const struct grid *grid, size_t index, const struct grid_cell *cell,
                     const uint8_t *text, struct grid_line *line)
{
    const size_t padding = subtract_saturating(grid->widths[index], cell->width);
    const bool to_right = grid->columns[index].to_right;
    line->owed += to_right ? padding : 0;
    if (cell->size > 0) {
        memset(buffer_reserve(&line->text, line->owed), ' ', line->owed);
        line->text.size += line->owed;
        line->width += line->owed;
        line->owed = 0;
        const size_t room =
            grid->columns[index + 1].title != NULL
                ? SIZE_MAX
                : max_u64(subtract_saturating(line->width_max, line->width), LAST_COLUMN_MIN / 2);
        put_style(line, cell->style);
        if (cell->width > grid->widths[index] && cell->width == cell->size) {
            const size_t head = (grid->widths[index] - 1) / 2;
            const size_t tail = grid->widths[index] - 1 - head;
            buffer_printf(&line->text, "%.*s…%.*s", (int)head, text, (int)tail,
                          text + cell->size - tail);
            line->width += grid->widths[index];
        } else if (cell->width <= room) {
            buffer_append(&line->text, text, cell->size);
            line->width += cell->width;
        } else {
            line->width +=
                terminal_escape(bytes_of(text, cell->size), TERMINAL_ONE_LINE, room, &line->text);
        }
        put_style(line, STYLE_PLAIN);
    }
    line->owed += (to_right ? 0 : padding) + GAP_COLUMNS;
}

/* With no cells, it prints the titles. */
static void print_row(const struct grid *grid, const struct grid_cell *cells,
                      struct grid_line *line)
{
    line->text.size = line->width = line->owed = 0;
    for (size_t i = 0; grid->columns[i].title != NULL; i++) {
        if (grid->widths[i] > 0 && cells != NULL) {
            put_cell(grid, i, &cells[i], grid->text.data + cells[i].offset, line);
        } else if (grid->widths[i] > 0) {
            const struct nixie_bytes title = nixie_text(grid->columns[i].title);
            put_cell(grid, i, &(struct grid_cell){0, title.size, title.size, STYLE_BOLD},
                     title.data, line);
        }
    }
    buffer_append_byte(&line->text, '\n');
    fwrite(line->text.data, 1, line->text.size, stdout);
}

static void narrow_to(struct grid *grid, size_t columns)
{
    const size_t count = column_count(grid);
    size_t width = 0;
    for (size_t i = 0; i < count; i++) {
        const size_t needed =
            i + 1 < count ? grid->widths[i] : min_u64(grid->widths[i], LAST_COLUMN_MIN);
        width += needed + (needed > 0 && i > 0 ? GAP_COLUMNS : 0);
    }
    for (size_t i = 0; i < count; i++) {
        if (grid->columns[i].elastic) {
            grid->widths[i] -= min_u64(subtract_saturating(width, columns),
                                       subtract_saturating(grid->widths[i], ELASTIC_COLUMN_MIN));
        }
    }
}

void grid_print(struct grid *grid)
{
    const size_t columns = grid->whole_last_column ? 0 : terminal_columns(stdout);
    if (columns > 0) {
        narrow_to(grid, columns);
    }
    struct grid_line line = {.width_max = columns > 0 ? columns : SIZE_MAX};
    for (enum terminal_style style = STYLE_PLAIN; style <= STYLE_ALARM; style++) {
        line.styles[style] = nixie_text(terminal_style(style));
    }
    if (!grid->titled && grid->cell_count > 0 && grid->columns[0].title[0] != '\0') {
        print_row(grid, NULL, &line);
        grid->titled = true;
    }
    for (size_t i = 0; i < grid->cell_count; i += column_count(grid)) {
        print_row(grid, &grid->cells[i], &line);
    }
    buffer_free(&line.text);
    buffer_free(&grid->text);
    free(grid->cells);
    grid->cells = NULL;
    grid->cell_count = grid->cell_capacity = 0;
}
