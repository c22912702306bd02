#include "rpctl/meter.h"

#include "base/units.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#define ERASE_TO_END "\033[K"

enum {
    BAR_MAX_COLUMNS = 40,
    FIGURES_COLUMNS = 30, /* the brackets, "100%  1023 MiB of 1023 MiB", and room for the cursor */
};

bool terminal_is_capable(void)
{
    const char *terminal = getenv("TERM");

    return isatty(STDOUT_FILENO) && terminal && strcmp(terminal, "dumb") != 0;
}

void meter_init(struct meter *meter)
{
    *meter = (struct meter){.on_terminal = terminal_is_capable(), .shown_bytes = UINT64_MAX};
}

/* A line that wrapped could not be drawn over. */
static uint64_t bar_columns(void)
{
    struct winsize window;

    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) < 0 || window.ws_col == 0)
        return BAR_MAX_COLUMNS;
    return min_u64(excess(window.ws_col, FIGURES_COLUMNS), BAR_MAX_COLUMNS);
}

static void put_figures(uint64_t done_bytes, uint64_t total_bytes)
{
    printf("%3u%%  %s of %s", (unsigned)(done_bytes * 100 / total_bytes),
           size_format(done_bytes).text, size_format(total_bytes).text);
}

static void draw_bar(struct meter *meter, uint64_t done_bytes, uint64_t total_bytes)
{
    uint64_t columns = bar_columns(), filled = done_bytes * columns / total_bytes;

    fputs("\r[", stdout);
    for (uint64_t i = 0; i < columns; i++)
        putchar(i < filled ? '#' : '-');
    fputs("] ", stdout);
    put_figures(done_bytes, total_bytes);
    fputs(ERASE_TO_END, stdout);
    meter->drawn = true;
}

static void put_line(struct meter *meter, uint64_t done_bytes, uint64_t total_bytes)
{
    struct timespec clock;

    clock_gettime(CLOCK_MONOTONIC, &clock);

    uint64_t now = (uint64_t)clock.tv_sec * SECOND + (uint64_t)clock.tv_nsec;

    if (now < meter->next_line_ns || done_bytes == meter->shown_bytes)
        return;
    put_figures(done_bytes, total_bytes);
    putchar('\n');
    meter->next_line_ns = now + SECOND;
    meter->shown_bytes = done_bytes;
}

void meter_show(struct meter *meter, uint64_t done_bytes, uint64_t total_bytes)
{
    if (total_bytes == 0)
        return;
    if (meter->on_terminal)
        draw_bar(meter, done_bytes, total_bytes);
    else
        put_line(meter, done_bytes, total_bytes);
    fflush(stdout);
}

void meter_clear(struct meter *meter)
{
    if (meter->drawn)
        fputs("\r" ERASE_TO_END, stdout);
    meter->drawn = false;
    fflush(stdout);
}
